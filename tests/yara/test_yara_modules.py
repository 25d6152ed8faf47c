"""The modules pe and elf. `compare.py fields` checks the same files against YARA."""

import hashlib
import subprocess

import pytest
import yara_programs as programs

IMPORTED = b"kernel32.sleep,kernel32.exitprocess,ws2_32.closesocket,ws2_32.ord999"
PE_FACTS = [
    "pe.is_pe and pe.is_dll() and pe.characteristics & pe.DLL and pe.timestamp == 1234",
    "pe.entry_point == 0x200 and entrypoint == 0x200 and uint32be(pe.entry_point) == 0x454e5452",
    "pe.linker_version.major == 14 and pe.os_version.minor == 1 and pe.size_of_image == 0x3000",
    'pe.sections[0].name == ".text" and not defined pe.sections[1].name',
    'pe.section_index(".text") == 0 and not defined pe.section_index(0)',
    "pe.rva_to_offset(0x1004) == 0x204 and not defined pe.rva_to_offset(0x9000)",
    "pe.overlay.size == 4 and pe.overlay.offset == filesize - 4",
    f'pe.imphash() == "{hashlib.md5(IMPORTED).hexdigest()}"',
    'pe.imports("kernel32.DLL", "sleep") and not pe.imports("kernel32.dll", "closesocket")',
    'pe.imports("ws2_32.dll", 3) and pe.imports("ws2_32.dll") == 2 and pe.imports(/32/, /e/) == 3',
    'pe.imports(pe.IMPORT_DELAYED, "user32.dll", "MessageBoxA") and not pe.imports("user32.dll")',
    "pe.number_of_imports == 2 and pe.number_of_delayed_imported_functions == 1",
    'for 1 lib in pe.import_details : (for any f in lib.functions : (f.name == "ord999"))',
    'pe.exports("alpha") and pe.exports(/^B/) and pe.exports(2) and not pe.exports("Gamma")',
    'pe.export_details[1].forward_name == "other.Gamma" and pe.export_details[0].offset == 0x200',
    'pe.dll_name == "sample.dll" and pe.exports_index("Beta") == 1',
    "pe.resources[0].type == pe.RESOURCE_TYPE_VERSION and pe.locale(1033) and pe.language(9)",
    'pe.version_info["CompanyName"] == "Example Ltd" and not defined pe.version_info["Other"]',
    'for any key, value in pe.version_info : (key == "ProductName" and value == "Sample")',
    "pe.rich_signature.key == 0x11223344 and pe.rich_signature.toolid(147, 30729) == 5",
    'pe.pdb_path == "C:\\\\build\\\\sample.pdb" and pe.number_of_signatures == 0',
]
ELF_FACTS = [
    "elf.type == elf.ET_EXEC and elf.machine == elf.EM_X86_64 and elf.entry_point == 256",
    'elf.number_of_sections == 3 and elf.sections[1].name == ".dynsym"',
    "elf.sections[2].type == elf.SHT_STRTAB and elf.sections[2].offset == 320",
    "elf.segments[1].type == elf.PT_DYNAMIC and elf.segments[0].flags == elf.PF_R | elf.PF_X",
    "elf.dynamic_section_entries == 2 and elf.dynamic[0].type == elf.DT_NEEDED",
    'elf.dynsym[1].name == "Puts" and elf.dynsym[1].bind == elf.STB_GLOBAL',
    "elf.dynsym[1].size == 9 and not defined elf.symtab_entries",
    f'elf.import_md5() == "{hashlib.md5(b"puts").hexdigest()}"',
]


@pytest.fixture(scope="module")
def failing(module_riffled):
    """Gives the conditions that do not hold for an input."""
    client = module_riffled().connect()

    def check(data, conditions):
        rules = "".join(f"rule r{i} {{ condition: {c} }}\n" for i, c in enumerate(conditions))
        text = 'import "pe" import "elf"\n' + rules
        loaded = client.ask("load", text.encode(), set="t", format="yara")
        assert loaded["ok"], loaded
        held = {match["rule"] for match in client.ask("scan", data, set="t")["matches"]}
        return [c for i, c in enumerate(conditions) if f"r{i}" not in held]

    return check


@pytest.mark.parametrize("bits", [32, 64])
def test_pe(failing, bits):
    assert failing(programs.pe(bits, b"more"), [*PE_FACTS, f"pe.is_{bits}bit()"]) == []
    assert failing(programs.elf(), PE_FACTS) == PE_FACTS


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bits", [32, 64])
def test_elf(failing, bits, order):
    assert failing(programs.elf(bits, order), ELF_FACTS) == []
    assert failing(programs.pe(), ELF_FACTS) == ELF_FACTS


def test_a_file_that_is_cut_short_keeps_what_is_there(failing):
    facts = ["pe.is_pe", "pe.entry_point == -1", "pe.number_of_imports == 0", "not pe.exports(1)"]
    assert failing(programs.pe()[:0x200], facts) == []


def test_signatures(failing, tmp_path):
    def openssl(*args, data=None):
        command = ["openssl", *args]
        return subprocess.run(
            command, input=data, cwd=tmp_path, capture_output=True, check=True
        ).stdout

    openssl("genrsa", "-out", "key.pem", "1024")
    program = programs.signed(
        programs.pe(64),
        "A/S Exämple".encode(),
        b"\0\xc1\x5e",
        sign=lambda data: openssl("dgst", "-sha256", "-sign", "key.pem", data=data),
        key=openssl("pkey", "-in", "key.pem", "-pubout", "-outform", "DER"),
        nested=programs.signature(bytes(32), b"Second", b"\7"),
    )
    facts = [
        'pe.number_of_signatures == 2 and pe.signatures[1].subject == "/CN=Second"',
        r'pe.signatures[0].subject == "/CN=A/S Ex\\xC3\\xA4mple"',
        'pe.signatures[0].serial == "00:c1:5e" and pe.signatures[0].issuer == "/CN=Test CA"',
        "pe.signatures[0].not_before == 1577836800 and pe.signatures[0].valid_on(1600000000)",
        'pe.signatures[0].algorithm == "sha256WithRSAEncryption" and not pe.signatures[1].verified',
        "pe.signatures[0].signer_info.chain[0].thumbprint == pe.signatures[0].thumbprint",
        "pe.is_signed and pe.signatures[0].verified",
        "pe.signatures[0].digest == pe.signatures[0].file_digest",
    ]
    assert failing(program, facts) == []
    assert failing(program.replace(b"ENTRY", b"OTHER"), facts) == facts[-2:]
    content = programs.sequence(programs.oid("1.3.6.1.4.1.311.2.1.15"))
    damaged = program.replace(content, b"\x04" + content[1:], 1)
    unread = ["pe.number_of_signatures == 1", "not defined pe.signatures[0].subject"]
    assert failing(damaged, unread) == []
