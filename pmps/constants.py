"""What the command line's grammar shares with the layers below it, which are slow to import."""

MOST_SCAN_POINTS = 10_000
EXAMPLE_STATES = (
    "laughlin, moore-read, gaffnian, jack:r=5, read-rezayi, read-rezayi:k=4, "
    "superconformal:c=7/10 or superconformal:p=3,pp=5"
)
SMALLEST_CUTOFF = 1e-16
