rule text : one two {
    meta: author = "a\x00\xff" n = -1 n = true
    strings:
        $a = "strings" ascii wide nocase fullword
        $b = "rule" xor(1-3) private
        $c = "meta" base64 base64wide
        $h = { 72 ?5 ~00 [1-4] ( 20 | 65 [2] ?? ) [-] 7D }
        $r = /^r(u|le+)*[^\n]{2,9}\b.{,4}$|con\w+/is fullword
        $_l = /a.{1,300}?b(c??d)+?/ wide
    condition: #a > 1 and @a[2] + !r < 4KB or 50% of them or any of ($b, $h*) in (0..9) or $c at 3
}
