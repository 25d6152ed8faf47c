/* A rule's condition: a tree of expressions whose types have been checked. */
#ifndef RIFFLE_YARA_CONDITION_H
#define RIFFLE_YARA_CONDITION_H
#include "core/yara/modules/module.h"

/* The comments list the operands. */
enum yara_op {
    YARA_OP_CONSTANT,
    YARA_OP_FILESIZE,
    YARA_OP_ENTRYPOINT,
    YARA_OP_EXTERNAL, /* None; `index` is that of the variable. */
    YARA_OP_VARIABLE, /* None; `index` is that of a loop's variable. */
    YARA_OP_RULE,     /* None; `index` is that of the rule. */
    YARA_OP_READ,     /* The offset. `index` is the size, with YARA_READ_ flags. */

    /* For these `index` is that of the string, or YARA_NONE for the one that a loop is at. */
    YARA_OP_FOUND,  /* A place: nothing, the offset of `at`, or the two bounds of `in`. */
    YARA_OP_COUNT,  /* Nothing, or two bounds. */
    YARA_OP_OFFSET, /* The match's number, from 1. */
    YARA_OP_LENGTH, /* The same. */

    /* The first operand of these is the quantifier. Undefined means all, and 0 none. */
    YARA_OP_OF_STRINGS,  /* The quantifier, and a place. */
    YARA_OP_OF_RULES,    /* The quantifier. */
    YARA_OP_FOR_STRINGS, /* The quantifier, and the body. */
    /* For these `index` is that of the loop's first variable. */
    YARA_OP_FOR_RANGE, /* The quantifier, the body, and two bounds. */
    YARA_OP_FOR_LIST,  /* The quantifier, the body, and the values. */
    YARA_OP_FOR_ITEMS, /* The quantifier, the body, and an array or a dictionary. */

    YARA_OP_AND, /* Two or more, in any order. */
    YARA_OP_OR,
    YARA_OP_NOT,
    YARA_OP_DEFINED,

    /* For these `module` is set. */
    YARA_OP_MODULE,
    YARA_OP_FIELD, /* A struct. `index` is the place of `field` in it. */
    YARA_OP_CALL,  /* A struct, and the arguments of its function `field`. */
    YARA_OP_ITEM,  /* An array and an index, or a dictionary and a key. */
    YARA_OP_MATCHES,

    /* The rest depend on their operands alone. Those of one operator have the same type. */
    YARA_OP_TO_FLOAT,
    YARA_OP_NOT_EMPTY,
    YARA_OP_NEGATE,
    YARA_OP_BIT_NOT,
    YARA_OP_ADD,
    YARA_OP_SUBTRACT,
    YARA_OP_MULTIPLY,
    YARA_OP_DIVIDE,
    YARA_OP_MODULO,
    YARA_OP_SHIFT_LEFT,
    YARA_OP_SHIFT_RIGHT,
    YARA_OP_BIT_AND,
    YARA_OP_BIT_OR,
    YARA_OP_BIT_XOR,
    YARA_OP_EQUAL,
    YARA_OP_UNEQUAL,
    YARA_OP_LESS,
    YARA_OP_AT_MOST,
    YARA_OP_GREATER,
    YARA_OP_AT_LEAST,
    YARA_OP_CONTAINS,
    YARA_OP_STARTS_WITH,
    YARA_OP_ENDS_WITH,
    YARA_OP_ICONTAINS,
    YARA_OP_ISTARTS_WITH,
    YARA_OP_IENDS_WITH,
    YARA_OP_IEQUALS,
};

enum {
    YARA_READ_SIZE = 7,
    YARA_READ_SIGNED = 8,
    YARA_READ_BIG_ENDIAN = 16,
    YARA_MAX_LOOP_DEPTH = 8,
    YARA_MAX_VARIABLES = 2 * YARA_MAX_LOOP_DEPTH,
    YARA_MAX_NESTING = 200,           /* Of parentheses and prefixes, in the parser. */
    YARA_MAX_EXPRESSION_DEPTH = 1024, /* Of the tree, where each term of a sum adds a level. */
};

/* A member of a set of rules that stands for the rule whose condition it is. It does not hold. */
#define YARA_OWN_RULE (YARA_NONE - 1)

struct yara_expr {
    uint8_t op, type; /* An enum yara_op, and an enum yara_type. */
    uint8_t module;
    uint32_t index;
    uint32_t weight; /* The nodes in this tree, which is what a loop spends on each round. */
    uint32_t cost;   /* A guess at its time, by which plan.c orders operands. */
    union {
        struct yara_value constant;
        /* For anything from a module. For an item or a variable it is that of the array. */
        const struct yara_field *field;
        uint64_t enough; /* For a count: any above this serves as well. */
        struct {
            uint32_t *members; /* The indices of a set's strings or rules. */
            uint32_t member_count;
            bool percent; /* The quantifier is a percentage. */
        };
    };
    uint32_t depth, count;
    struct yara_expr *operands[];
};

static inline bool yara_is_integer_constant(const struct yara_expr *expr)
{
    return expr->op == YARA_OP_CONSTANT && expr->type == YARA_INTEGER &&
           expr->constant.state == YARA_DEFINED;
}

static inline bool yara_is_comparison(enum yara_op op)
{
    return op >= YARA_OP_EQUAL && op <= YARA_OP_AT_LEAST;
}

/* Applies an operator from YARA_OP_TO_FLOAT on to operands of the type, in any state. An operator
 * with one operand is given it twice. */
struct yara_value yara_apply(enum yara_op op, enum yara_type type, struct yara_value a,
                             struct yara_value b);

/* How many of `count` members a percentage asks for. It may be more than there are. */
uint32_t yara_share_of(int64_t percent, uint32_t count);
#endif
