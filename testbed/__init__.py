"""Problems with known answers, and rigs to run them on. The tests, the validation and the benchmarks share them."""
