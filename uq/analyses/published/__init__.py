"""[published]: set the figures that a paper prints beside those that its equations give."""
