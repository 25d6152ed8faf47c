# This handles a signal, which is for the programs to do and not for libriffle.
mapping_sources = files('mapping.c', 'pager.c')
