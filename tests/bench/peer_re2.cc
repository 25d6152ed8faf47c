#include "tests/bench/peer_re2.h"

#include <re2/set.h>

#include <memory>
#include <string>
#include <vector>

struct re2_set {
    RE2::Set set;
    std::vector<int> matched;
};

struct re2_set *re2_set_new(const struct patterns *patterns, size_t *refused)
{
    RE2::Options options(RE2::Latin1);
    options.set_log_errors(false);
    options.set_max_mem(int64_t{1} << 30);
    std::unique_ptr<re2_set> peer(new re2_set{RE2::Set(options, RE2::UNANCHORED), {}});
    *refused = 0;
    for (size_t i = 0; i < patterns->count; i++) {
        std::string regex;
        for (char letter : {'i', 's', 'm'})
            if (pattern_has_flag(&patterns->items[i], letter))
                regex.append("(?").append(1, letter).append(")");
        *refused += peer->set.Add(regex.append(patterns->items[i].regex), nullptr) < 0;
    }
    return peer->set.Compile() ? peer.release() : nullptr;
}

void re2_set_free(struct re2_set *set)
{
    delete set;
}

int64_t re2_set_match(struct re2_set *set, const uint8_t *data, size_t len)
{
    RE2::Set::ErrorInfo info{RE2::Set::kNoError};
    set->set.Match({reinterpret_cast<const char *>(data), len}, &set->matched, &info);
    return info.kind == RE2::Set::kNoError ? static_cast<int64_t>(set->matched.size()) : -1;
}
