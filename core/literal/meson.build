core_sources += files('frequency.c', 'literal.c')
