"""From a study's question to a method, and from the method's results to summary keys, doubts and sentences."""
