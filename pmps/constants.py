"""What the command line's grammar shares with the layers below it, which are slow to import."""

MOST_SCAN_POINTS = 10_000
EXAMPLE_STATES = (
    "laughlin, moore-read, gaffnian, jack:r=5, read-rezayi, read-rezayi:k=4, "
    "superconformal:c=7/10, superconformal:p=3,pp=5, halperin:m=3,n=1 or haldane-rezayi"
)
SMALLEST_CUTOFF = 1e-16

WORK_BY_WRITING = 4.0
"""A series writes a file again only after so many times the time that its last writing took."""
