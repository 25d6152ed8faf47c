unit_dir = get_option('prefix') / 'lib/systemd/system'

# The unit is written for a package; another prefix moves the paths in it.
configure_file(input: 'riffled.service', output: 'riffled.service', capture: true,
  command: ['sed', '-e', 's|=/usr/bin/|=@0@/|'.format(get_option('prefix') / get_option('bindir')),
    '-e', 's| /etc/| @0@/|'.format(get_option('prefix') / get_option('sysconfdir')), '@INPUT@'],
  install: true, install_dir: unit_dir)
install_data('riffled.socket', install_dir: unit_dir)
install_data('gpu.conf', install_dir: get_option('datadir') / 'riffle')
