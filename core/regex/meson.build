core_sources += files('nfa.c', 'nfa_step.c')
