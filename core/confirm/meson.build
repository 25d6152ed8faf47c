core_sources += files('confirm.c')
