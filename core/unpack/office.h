/* Recognises the XML in which office programs keep a document's text. */
#ifndef RIFFLE_UNPACK_OFFICE_H
#define RIFFLE_UNPACK_OFFICE_H
#include "core/base/span.h"

enum office_dialect {
    OFFICE_NONE,
    OFFICE_OPEN_XML, /* Word, Excel and PowerPoint. */
    OFFICE_OPENDOCUMENT,
};

/* Judges by the root element of the XML with which `head` begins. */
enum office_dialect office_dialect_of(struct span head);
#endif
