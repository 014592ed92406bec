"""The compiled loop that all models share, which advances the lanes and refills them."""
