"""From posterior samples to an updated set, and the checks of how far it can be trusted."""
