core_sources += files(
  'ac_scan.c',
  'aho.c',
  'describe.c',
  'dictionary.c',
  'expand.c',
  'links.c',
  'pfac_scan.c',
  'share.c',
  'sort.c',
  'trie.c',
)
