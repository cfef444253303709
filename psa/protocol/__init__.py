"""The protocols, as in the paper's figures: arrays and channels in, arrays out."""
