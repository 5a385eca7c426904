import re

import pytest

from pmps import InputError
from pmps.states.lookup import find_state


def refusal(name, filling=None):
    with pytest.raises(InputError) as caught:
        find_state(name, filling)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "meant", "filling"),
    [
        ("331", "halperin:m=3,n=1", "1/2"),
        ("330", "halperin:m=3,n=0", "2/3"),
        ("221", "halperin:m=2,n=1", "2/3"),
        ("Halperin-332", "halperin:m=3,n=2", "2/5"),
        ("halperin:331", "halperin:m=3,n=1", "1/2"),
        ("(3, 5, 1)", "halperin:m=3,mp=5,n=1", "3/7"),
        ("halperin(11,11,1)", "halperin:m=11,n=1", "1/6"),
        ("jack:k=2,r=2", "moore-read", "1/2"),
        ("jack:r=3,k=2", "gaffnian", "2/5"),
        ("jack:k=3,r=2", "read-rezayi", "3/5"),
        ("jack:k=4,r=2", "read-rezayi:k=4", "2/3"),
        ("jack:k=1,r=2", "laughlin", "1/3"),
        ("jack:k=1,r=3", "laughlin", "1/3"),
        ("jack:k=1,r=4", "laughlin", "1/5"),
    ],
)
def test_other_names_of_states(name, meant, filling):
    state = find_state(name)
    assert (state.name, str(state.filling)) == (meant, filling)


@pytest.mark.parametrize(
    ("name", "filling", "message"),
    [
        ("jack:k=3,r=3", None, "share the factor 2"),
        ("jack:k=3,r=4", None, "W_3 algebra"),
        ("jack:k=2,r=4", None, "Haffnian"),
        ("jack:k=1,r=4", "1/3", "no state at filling 1/3"),
        ("111", None, "superfluid"),
        ("(3,3,-1)", None, "unknown state"),
    ],
)
def test_names_of_no_state(name, filling, message):
    assert message in refusal(name, filling)


@pytest.mark.parametrize(
    ("name", "closest"),
    [
        ("Haffnian", "gaffnian"),
        ("jain", "gaffnian"),
        ("jain-2/5", "gaffnian"),
        ("jain:n=2", "gaffnian"),
        ("composite fermions", "laughlin"),
        ("hierarchy", "laughlin"),
        ("CFL", "moore-read"),
        ("PH-Pfaffian", "moore-read"),
        ("anti_pfaffian", "moore-read"),
        ("bonderson-slingerland", "moore-read"),
        ("NASS", "halperin:m=3,n=2"),
        ("permanent", "haldane-rezayi"),
    ],
)
def test_states_that_are_not_offered(name, closest):
    message = refusal(name)
    assert message.startswith("pmps doesn't offer") and closest in message


@pytest.mark.parametrize(
    ("name", "filling", "advised", "partial", "level", "holes"),
    [
        ("moore-read", "5/2", "moore-read", "1/2", 1, False),
        ("moore-read", "7/2", "moore-read", "1/2", 1, False),
        ("moore-read", "3/2", "moore-read", "1/2", 0, False),
        ("moore-read", "9/2", "moore-read", "1/2", 2, False),
        ("moore-read", "7/3", "laughlin", "1/3", 1, False),
        ("laughlin", "5/2", "moore-read", "1/2", 1, False),  # and not Laughlin's bosons
        ("laughlin", "8/3", "laughlin", "1/3", 1, True),
        ("laughlin", "2/3", "laughlin", "1/3", 0, True),
        ("read-rezayi", "13/5", "read-rezayi", "3/5", 1, False),
        ("read-rezayi", "12/5", "read-rezayi", "3/5", 1, True),
        ("gaffnian", "12/5", "gaffnian", "2/5", 1, False),
        ("331", "5/2", "halperin:m=3,n=1", "1/2", 1, False),
        ("332", "8/5", "halperin:m=3,n=2", "2/5", 0, True),
    ],
)
def test_a_total_filling_leads_to_the_partial_one(name, filling, advised, partial, level, holes):
    message = refusal(name, filling)
    assert re.search(r"[Tt]ake (\S+) with filling='(\S+)'", message).groups() == (advised, partial)
    assert re.findall(r"landau_level=(\d+)", message) == [str(level)] * (level > 0)
    assert ("holes" in message) == holes
    assert find_state(advised, partial).fermionic


@pytest.mark.parametrize("filling", ["3/7", "17/7", "2", "-1/2"])
def test_no_state_is_advised_where_none_fits(filling):
    assert "with filling" not in refusal("laughlin", filling)


def test_the_advice_names_flags(cli):
    code, _, errors = cli("energy moore-read --filling 5/2 --particles 6")
    assert code == 2 and "--filling 1/2" in errors and "--landau-level 1" in errors
