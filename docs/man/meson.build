# The pages are made by running the programs, so cross builds and instrumented ones go without.
if meson.can_run_host_binaries() and get_option('b_sanitize') == 'none' and not get_option('fuzz')
  man = get_option('mandir')
  custom_target('man', input: ['generate.py', '../../config/riffled.conf'],
    output: ['riffle.1', 'riffled.8', 'riffled.conf.5'],
    command: [python, '@INPUT0@', riffle, riffled, '@INPUT1@', meson.project_version(), '@OUTDIR@'],
    install: true, install_dir: [man / 'man1', man / 'man8', man / 'man5'])
endif
