core_sources += files('literal.c')
