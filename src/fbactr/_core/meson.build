fs = import('fs')
cc = meson.get_compiler('c')

checks = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-3',
  '-I', source_root,
  '-X', 'boundscheck=' + checks,
  '-X', 'initializedcheck=' + checks,
  '-X', 'nonecheck=' + checks,
  '-X', 'wraparound=False',
  '-X', 'cdivision=True',
  '-X', 'auto_pickle=False',
  '-X', 'binding=False',
]

numpy_include = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true)
c_args = [
  '-I' + numpy_include.stdout().strip(),
  '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION',
  # errno is never read, and setting it keeps sqrt from being one instruction.
  cc.get_supported_arguments('-fno-math-errno'),
]

list_modules = 'import pathlib, sys; print(*sorted(p.stem for p in pathlib.Path(sys.argv[1]).glob("*.pyx")))'
modules = run_command(py, '-c', list_modules, meson.current_source_dir(), check: true).stdout().split()

foreach name : modules
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    dependencies: cc.find_library('m', required: false),
    install: true,
    subdir: 'fbactr/_core',
  )
  if fs.exists(name + '.pyi')
    py.install_sources(name + '.pyi', subdir: 'fbactr/_core')
  endif
endforeach

py.install_sources('__init__.py', subdir: 'fbactr/_core')
