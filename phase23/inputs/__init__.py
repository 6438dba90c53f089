"""Reading specs and trial data, as people really save them."""
