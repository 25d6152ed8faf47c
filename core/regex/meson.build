core_sources += files('nfa.c', 'nfa_step.c', 'nfa_tables.c')
core_sources += files('charset.c', 'lower.c', 'parse.c', 'parse_class.c', 'parse_escape.c',
  'parse_group.c', 'parse_reference.c', 'pcre.c', 'regex.c', 'tree.c', 'tree_alt.c',
  'tree_derive.c', 'unicode.c')
