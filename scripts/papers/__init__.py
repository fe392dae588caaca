"""One module for each paper, whose `reproduce(lab)` returns its section of the page."""
