core_sources += files('cpu.c', 'error.c', 'pool.c', 'suggest.c', 'version.c')
embed = [python, files('embed.py')]
