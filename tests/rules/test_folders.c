/* Which files of a folder are read, in what order, and under which ids. */
#include <ftw.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/rules/listing.h"

static char folder[] = "/tmp/riffle-test-XXXXXX";
static struct riffle_rules *rules;
static struct riffle_error err;

static void enter_folder(void)
{
    memcpy(strrchr(folder, '-'), "-XXXXXX", sizeof "-XXXXXX");
    ck_assert(mkdtemp(folder) && chdir(folder) == 0);
    rules = riffle_rules_new();
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    return remove(path);
}

static void leave_folder(void)
{
    riffle_rules_free(rules);
    ck_assert(chdir("/") == 0 && nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS) == 0);
}

static void put(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    ck_assert(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

static enum riffle_code read_path(const char *path)
{
    return riffle_rules_read_path(rules, path, NULL, &err);
}

START_TEST(files_are_sorted_and_several_lists_are_named)
{
    ck_assert(mkdir("more", 0700) == 0 && symlink("..", "more/circle") == 0);
    put("z.PAT", "9:/z/");
    put("my words.txt", "a\nb");
    put("more/c.list", "c");
    put(".hidden.txt", "no");
    put("z.PAT~", "no");
    put("#z.pat#", "no");
    put("z.pat.dpkg-old", "no");
    put("README.md", "no");
    ck_assert_int_eq(read_path("."), RIFFLE_OK);
    ck_assert_str_eq(list_rules(rules),
                     "more/c.list:1=\"c\";my words.txt:1=\"a\";my words.txt:2=\"b\";9=\"z\";");
    ck_assert_uint_eq(rules->warnings.count, 1);
    ck_assert_str_eq(rules->warnings.items[0].file, "./README.md");
}
END_TEST

START_TEST(a_lone_list_keeps_its_line_numbers)
{
    put("a.txt", "a");
    put("b.pat", "7:/b/");
    ck_assert_int_eq(read_path("./"), RIFFLE_OK);
    ck_assert_str_eq(list_rules(rules), "1=\"a\";7=\"b\";");
}
END_TEST

START_TEST(one_bad_file_fails_the_folder)
{
    ck_assert_int_eq(read_path("missing"), RIFFLE_ERR_IO);
    ck_assert_int_eq(read_path("."), RIFFLE_ERR_SYNTAX);
    ck_assert_ptr_nonnull(strstr(err.message, "no rule files"));
    put("a.txt", "a");
    ck_assert_int_eq(symlink("missing", "c.txt"), 0);
    ck_assert_int_eq(read_path("."), RIFFLE_ERR_IO);
    ck_assert_str_eq(err.file, "./c.txt");
    put("b.rules", "alert");
    ck_assert_int_eq(read_path("."), RIFFLE_ERR_SYNTAX);
    ck_assert_str_eq(err.file, "./b.rules");
    ck_assert_uint_eq(riffle_rules_count(rules), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, enter_folder, leave_folder);
    tcase_add_test(tests, files_are_sorted_and_several_lists_are_named);
    tcase_add_test(tests, a_lone_list_keeps_its_line_numbers);
    tcase_add_test(tests, one_bad_file_fails_the_folder);
}
