suites += [['indicator', files('test_indicator.c'), [], ['threads']]]
