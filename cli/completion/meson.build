foreach program : ['riffle', 'riffled']
  install_data('riffle.bash', rename: program,
    install_dir: get_option('datadir') / 'bash-completion/completions')
endforeach
install_data('_riffle', install_dir: get_option('datadir') / 'zsh/site-functions')
