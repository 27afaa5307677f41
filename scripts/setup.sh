#!/usr/bin/env bash
# Install pymoist into .venv with some of its extras, and compile the kernels:  scripts/setup.sh test[,EXTRA...]|lint|docs
#
# PETSc comes from the first of these that applies:
#   PETSC=pip          compiled from the Python package index
#   an importable petsc4py, in $PYTHON, or else in python3 or /usr/bin/python3
#   $PETSC_DIR         petsc4py is compiled against it
#   Debian's or Ubuntu's packages
set -euo pipefail
cd "$(dirname "$0")/.."
extra=${1:-test}

DEBIAN_PACKAGES=(gcc libc6-dev libopenblas0 openmpi-bin python3-dev python3-h5py-mpi python3-mpi4py python3-petsc4py
    python3-venv)
if [[ -n ${PYTHON:-} ]]; then pythons=("$PYTHON"); else pythons=(python3 /usr/bin/python3); fi

give_up() {
    cat >&2 <<END
pymoist cannot be installed: $1.
It needs Python 3.11 or newer with venv and its headers, a C compiler, MPI, and PETSc 3.18 or newer. Choose one:
  Debian 12+, Ubuntu 24.04+   as root: apt-get install ${DEBIAN_PACKAGES[*]}
  conda                       conda install -c conda-forge c-compiler petsc4py mpi4py h5py
  a cluster                   load its Python, MPI and PETSc modules (docs/guides/cluster.md)
  anywhere with mpicc         make setup PETSC=pip
Then run make again. PYTHON=/path/to/python3 chooses the interpreter.
END
    exit 1
}

# Set $python to the first interpreter that passes a check of scripts/environment.py.
find_python() {
    for python in "${pythons[@]}"; do
        "$python" scripts/environment.py "$1" 2>/dev/null && return
    done
    return 1
}

have_tools() {
    local compiler=${CC:-cc} launcher=${MPIEXEC:-mpiexec}
    command -v "${compiler%% *}" >/dev/null && command -v "${launcher%% *}" >/dev/null
}

install_debian_packages() {
    command -v apt-get >/dev/null || give_up "found no Python with petsc4py and mpi4py, beside a C compiler and mpiexec"
    local as_root=()
    if ((EUID != 0)); then
        command -v sudo >/dev/null || give_up "system packages are missing, and there is no sudo to install them with"
        as_root=(sudo)
    fi
    echo "Installing system packages: ${DEBIAN_PACKAGES[*]}"
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    "${apt[@]}" update || echo "Could not refresh every package list; trying those at hand." >&2
    local version
    version=$(LC_ALL=C apt-cache policy python3-petsc4py | sed -n 's/^ *Candidate: \([0-9]\)/\1/p')
    dpkg --compare-versions "${version:-0}" ge 3.18 || give_up "this system offers no python3-petsc4py 3.18 or newer"
    "${apt[@]}" install -y --no-install-recommends "${DEBIAN_PACKAGES[@]}" >/dev/null || give_up "apt-get failed"
}

create_venv() {
    if [[ ${PETSC:-} == pip ]] || { [[ -n ${PETSC_DIR:-} ]] && ! find_python has-petsc; }; then
        find_python can-build || give_up "found no Python 3.11 or newer with venv and its headers"
        mpicc -E -include mpi.h -x c /dev/null >/dev/null 2>&1 || give_up "compiling petsc4py needs a working mpicc"
        "$python" -m venv .venv
        .venv/bin/python scripts/environment.py compile-petsc
        return
    fi
    if ! { find_python has-petsc && have_tools; }; then
        install_debian_packages
        find_python has-petsc || give_up "${pythons[*]} cannot import the system's petsc4py and mpi4py"
    fi
    echo "Creating .venv on $(command -v "$python")"
    "$python" scripts/environment.py inherit .venv
}

[[ ${PETSC:-pip} == pip ]] || give_up "PETSC can only be 'pip', not '$PETSC'"
wanted=$({ pwd -P; cat pyproject.toml setup.py scripts/setup.sh scripts/environment.py; } | cksum)
stamp=.venv/installed-$extra
if [[ ! -x .venv/bin/pymoist || ! -x .venv/bin/python || $(cat "$stamp" 2>/dev/null) != "$wanted" ]]; then
    .venv/bin/python scripts/environment.py has-petsc 2>/dev/null || create_venv
    echo "Installing Python packages into .venv"
    .venv/bin/python scripts/environment.py install "$extra"
    echo "$wanted" | tee "$stamp" >".venv/installed-${extra%%,*}"
    echo "Compiling the kernels"
fi
.venv/bin/python setup.py --quiet build_ext --inplace
.venv/bin/python -m compileall -q pymoist cases  # or, where Python may not write bytecode, every start compiles it
