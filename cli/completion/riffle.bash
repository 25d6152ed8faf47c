# Bash completion for riffle and riffled. Commands and flags come from their --help.
# shellcheck shell=bash

_riffle_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$1" -- "${COMP_WORDS[COMP_CWORD]}")
}

# With nothing offered, bash completes the names of files.
_riffle() {
    local program=("$1") word=$2 before=$3
    if [[ ${1##*/} == riffle ]]; then
        if ((COMP_CWORD == 1)) || [[ $before == help ]]; then
            _riffle_offer "$("$1" --help 2>/dev/null | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\).*/\1/p')"
            return
        fi
        program+=("${COMP_WORDS[1]}")
    fi
    case $before in
    --engine) _riffle_offer "auto ac pfac spac dfa sfa parem opencl" ;;
    --format) _riffle_offer "list indicators hosts regex pat json ids yara" ;;
    --color) _riffle_offer "auto always never" ;;
    --report) _riffle_offer "all first any" ;;
    *)
        [[ $word == -* ]] || return 0
        _riffle_offer "--help $("${program[@]}" --help 2>/dev/null |
            sed -n 's/^ *\(-., \)\{0,1\}\(--[a-z0-9-]*\).*/\2/p')"
        ;;
    esac
}

complete -o default -F _riffle riffle riffled
