"""Read what all analyses of a study share: the model, the varied inputs and the scenarios."""
