/* Reads the input as each of the files that can lie beside IDS rules. */
#include <stdio.h>
#include <unistd.h>

#include "core/ids/ids.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);

static const char *const names[] = {
    "a.rules", "threshold.config", "categories.txt", "a.list", "set", "s.yaml"};
static char folder[] = "/tmp/riffle-fuzz-XXXXXX";
static char paths[ARRAY_LEN(names)][64];

static void write_file(const char *path, const void *data, size_t len)
{
    FILE *file = fopen(path, "w");
    if (!file || fwrite(data, 1, len, file) != len || fclose(file) != 0)
        abort();
}

static void remove_files(void)
{
    for (size_t i = 0; i < ARRAY_LEN(names); i++)
        unlink(paths[i]);
    rmdir(folder);
}

static void make_folder(void)
{
    static const char rules[] =
        "alert ip any any -> any any (iprep:any,a,>,1; sid:1;)\n"
        "alert ip any any -> any any (ip.src; dataset:isset,a,type ip,load set; sid:2;)\n"
        "alert ip any any -> any any (http.uri; dataset:isset,b,type md5,load set; sid:3;)\n"
        "alert ip $A any -> any any (http.uri; datarep:c,>,1,type string,load set; sid:4;)\n";
    if (!mkdtemp(folder))
        abort();
    for (size_t i = 0; i < ARRAY_LEN(names); i++)
        snprintf(paths[i], sizeof paths[i], "%s/%s", folder, names[i]);
    write_file(paths[0], rules, sizeof rules - 1);
    atexit(remove_files);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    if (!paths[0][0])
        make_folder();
    for (size_t i = 1; i < ARRAY_LEN(names); i++)
        write_file(paths[i], data, len);
    /* YAML names other files. Without a slash, two dots or an escape, those stay in the folder. */
    bool as_yaml = memchr(data, ':', len) && !memchr(data, '/', len) &&
                   !memmem(data, len, "..", 2) && !memchr(data, '\\', len);
    const struct ids_load_options options = {.suricata_yaml =
                                                 as_yaml ? paths[ARRAY_LEN(names) - 1] : NULL};
    struct ids_set *set;
    struct riffle_error err;
    if (ids_load_paths((const char *[]){paths[0]}, 1, &options, &set, &err) == RIFFLE_OK)
        ids_set_unref(set);
    return 0;
}
