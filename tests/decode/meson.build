suites += [['decoder', files('test_decoder.c'), [core, dependency('libbrotlienc')], []]]
