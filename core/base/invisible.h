/* Characters that come along when text is pasted from a page or a document, and that nobody sees.
 */
#ifndef RIFFLE_BASE_INVISIBLE_H
#define RIFFLE_BASE_INVISIBLE_H
#include "core/base/span.h"
#include "core/base/utf8.h"

/* The no-break space, and the others that look like a blank and are not one. */
static inline bool invisible_is_space(uint32_t point)
{
    return point == 0xa0 || (point >= 0x2000 && point <= 0x200a) || point == 0x202f ||
           point == 0x2028 || point == 0x2029;
}

/* Zero-width characters, marks of direction, the soft hyphen and the byte-order mark. */
static inline bool invisible_has_no_width(uint32_t point)
{
    return point == 0xad || point == 0x61c || point == 0x180e || point == 0xfeff ||
           (point >= 0x200b && point <= 0x200f) || (point >= 0x202a && point <= 0x202e) ||
           (point >= 0x2060 && point <= 0x2069);
}

/* Reads one character. An ill-formed byte is one of its own, with the point 0. */
static inline size_t invisible_next_point(struct span text, size_t at, uint32_t *point)
{
    size_t len = utf8_decode(text.data + at, text.len - at, point);
    *point = len ? *point : 0;
    return MAX(len, (size_t)1);
}

/* The text without invisible characters, and with plain blanks for the special ones. It is copied
 * to `room` if it has any and fits. */
static inline struct span invisible_drop(struct span text, uint8_t *room, size_t size)
{
    uint8_t all = 0;
    for (size_t i = 0; i < text.len; i++)
        all |= text.data[i];
    if (all < 0x80 || text.len > size)
        return text;
    size_t used = 0;
    for (size_t at = 0, len; at < text.len; at += len) {
        uint32_t point;
        len = invisible_next_point(text, at, &point);
        if (invisible_is_space(point)) {
            room[used++] = ' ';
        } else if (!invisible_has_no_width(point)) {
            memcpy(room + used, text.data + at, len);
            used += len;
        }
    }
    return used == text.len ? text : (struct span){room, used};
}
#endif
