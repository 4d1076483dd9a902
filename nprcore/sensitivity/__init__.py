"""Which unknown matters: pinching and component functions."""
