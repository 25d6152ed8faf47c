core_sources += files('files.c', 'text.c')
