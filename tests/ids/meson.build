foreach name : ['keywords', 'loading', 'published', 'requests', 'shortcuts', 'state']
  suites += [['ids_' + name, files('test_' + name + '.c', 'support.c'), [proto],
    name == 'state' ? ['threads'] : []]]
endforeach
