/* The scalar kernel, which defines the results, and the choice among the kernels. */
#include "core/unpack/base64_signs.h"

#include "core/unpack/base64.h"

static uint64_t letters_of(const uint8_t *data)
{
    uint64_t letters = 0;
    for (unsigned i = 0; i < SIGN_WINDOW_BYTES; i++)
        letters |= (uint64_t)base64_is_letter(data[i]) << i;
    return letters;
}

static struct sign_masks masks_of(const uint8_t *data)
{
    static const int8_t shifts[] = {SIGN_VALUE_SHIFTS};
    struct sign_masks masks = {0};
    for (unsigned i = 0; i < SIGN_WINDOW_BYTES; i++) {
        uint64_t value = (uint8_t)(data[i] + shifts[data[i] >> 4]);
        masks.value_bit5 |= (value >> 5 & 1) << i;
        masks.value_bit3 |= (value >> 3 & 1) << i;
        masks.value_bit1 |= (value >> 1 & 1) << i;
        masks.capitals |= (uint64_t)(value < 26) << i;
        masks.small |= (uint64_t)(data[i] >= 'a') << i;
    }
    return masks;
}

size_t base64_signs_scalar(const uint8_t *data, size_t windows, struct base64_sign *out)
{
    return sign_search(data, windows, out, letters_of, masks_of);
}

base64_sign_kernel *base64_signs_for(enum isa isa)
{
#ifdef RIFFLE_X86
    if (isa >= ISA_AVX2)
        return isa >= ISA_AVX512 ? base64_signs_avx512 : base64_signs_avx2;
#endif
    return base64_signs_scalar;
}
