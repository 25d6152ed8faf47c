foreach suite : [['published', []]]
  suites += [['ids_' + suite[0], files('test_' + suite[0] + '.c', 'support.c'), [proto], suite[1]]]
endforeach
