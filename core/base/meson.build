core_sources += files('cpu.c', 'error.c', 'pool.c', 'version.c')
