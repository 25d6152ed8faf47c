import "pe" import "math" import "hash" import "string" import "dotnet"
private rule a1 { condition: uint16be(0) == 0x696d and -int8(1) \ 2 % 3 << 1 | 0o7 ^ ~1 & 2 }
global rule a2 { condition: filename matches /x?/ or "ab" icontains extension or not defined entrypoint }
rule skipped { condition: dotnet.is_dotnet }
rule loops {
    strings: $ = "for" $x = "in"
    condition: all of (a*) and for 2 of them : (for any i in (1..#) : (@[i] > 1.5 and $ at @[i]))
        and for none s in ("a", "b") : (string.length(s) == 2) or for all i in (1, #x in (0..99)) : (i)
}
rule modules {
    condition: math.entropy(0, filesize) > 2 and hash.md5(1, 9) != math.to_string(7, 16)
        or for any k, v in pe.version_info : (k == v) or pe.sections[0].name == pe.version_info["a"]
        or for any s in pe.signatures : (s.valid_on(1)) or pe.imports(/a/, /b/)
}
