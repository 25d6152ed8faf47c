core_sources += files('aho.c', 'describe.c', 'dictionary.c', 'expand.c', 'failureless.c', 'linear.c',
  'links.c', 'sort.c', 'trie.c')
