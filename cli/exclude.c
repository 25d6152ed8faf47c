/* Globs work much as in .gitignore. One without a slash is tried on a file's own name. One with a
 * slash is tried on the end of its path, where a star stays within a name and two stars stand for
 * any number of folders. One that ends in a slash takes only folders.
 *
 * A path is known from its operand on: the folders above the operand exclude nothing, so a checkout
 * that happens to lie below "vendor" is still scanned. Nor does a wildcard exclude a folder that is
 * itself the operand, since "test*" is not meant to empty the scan of a checkout named test-app. */
#include "cli/exclude.h"

#include <fnmatch.h>
#include <limits.h>

#include "core/base/span.h"

/* Takes the first name off a path or a glob, passing over "." and repeated slashes. */
static struct span next_name(struct span *rest)
{
    struct span name;
    do {
        name = span_head(*rest, span_find(*rest, '/'));
        *rest = span_from(*rest, name.len + 1);
    } while (rest->len && (!name.len || span_is(name, ".")));
    return name;
}

static bool name_matches(struct span glob, struct span name)
{
    char pattern[PATH_MAX], text[NAME_MAX + 1];
    if (glob.len >= sizeof pattern || name.len >= sizeof text)
        return false;
    *(char *)mempcpy(pattern, glob.data, glob.len) = '\0';
    *(char *)mempcpy(text, name.data, name.len) = '\0';
    return fnmatch(pattern, text, 0) == 0;
}

/* After a mismatch it is enough to let the last pair of stars take one more name. With `anywhere`
 * the glob acts as if it began with such a pair. */
static bool path_matches(struct span glob, struct span path, bool anywhere)
{
    struct span after_stars = glob, taken = path;
    while (path.len) {
        struct span part = next_name(&glob);
        if (span_is(part, "**")) {
            if (!glob.len)
                return true;
            anywhere = true;
            after_stars = glob;
            taken = path;
        } else if (!name_matches(part, next_name(&path))) {
            if (!anywhere)
                return false;
            next_name(&taken);
            glob = after_stars;
            path = taken;
        }
    }
    return !glob.len;
}

static bool glob_matches(const char *text, const char *root, const char *path, bool is_folder)
{
    struct span glob = span_of(text), whole = span_of(path), top = span_of(root);
    if (glob.data[glob.len - 1] == '/' && !is_folder)
        return false;
    if (is_folder && strcmp(root, path) == 0 && strpbrk(text, "*?["))
        return false;
    while (top.len > 1 && top.data[top.len - 1] == '/')
        top.len--;
    const uint8_t *slash = memrchr(top.data, '/', top.len);
    struct span known = span_from(whole, slash ? (size_t)(slash + 1 - top.data) : 0);
    struct span below = span_from(whole, top.len);
    /* As in .gitignore, a leading slash ties the glob to the operand. */
    if (text[0] == '/' || strncmp(text, "./", 2) == 0)
        return path_matches(glob, whole, false) || (below.len && path_matches(glob, below, false));
    /* For find and tar, "*" and a slash in front mean any depth, the top included. */
    if (strncmp(text, "*/", 2) == 0 && glob.len > 2)
        glob = span_from(glob, 2);
    return path_matches(glob, known, true) || path_matches(glob, whole, false);
}

bool exclude_matches(const struct args *args, const char *root, const char *path, bool is_folder)
{
    static const char *const of_version_control[] = {".git", ".hg", ".svn", ".bzr", ".jj", "CVS/"};
    for (size_t i = 0; i < args->given_count; i++) {
        const char *flag = args->given[i].flag->name;
        if (strcmp(flag, "exclude") == 0 &&
            glob_matches(args->given[i].value, root, path, is_folder))
            return true;
        for (size_t j = 0; strcmp(flag, "exclude-vcs") == 0 && j < ARRAY_LEN(of_version_control);
             j++)
            if (glob_matches(of_version_control[j], root, path, is_folder))
                return true;
    }
    return false;
}
