"""Random models, and their true values by methods that share no code and no approximation with the engines."""
