suites += [
  ['dfa', files('test_dfa.c', 'fixture.c'), [], []],
  ['sfa', files('test_sfa.c', 'fixture.c', 'plain_sfa.c', '../../bench/motifs.c'), [], ['threads']],
  ['automata_matching', files('test_matching.c', 'fixture.c'), [], ['threads']],
]
