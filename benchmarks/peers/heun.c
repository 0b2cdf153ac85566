/* Heun's method over 64 paths at a time, written so that every inner loop is vectorised.
 * The generator is SFC64, and Box-Muller runs in single precision on glibc's vector log and sine.
 * The formulas and the numbers are macros, so the compiler folds them. */
#include <math.h>
#include <stdint.h>

#define PATHS 64
#define EACH for (int i = 0; i < PATHS; i++)

static _Alignas(64) uint64_t a[PATHS], b[PATHS], c[PATHS];
static _Alignas(64) float normals[2][PATHS];
static _Alignas(64) double x[PATHS], xi[PATHS], history[LAG][PATHS];
static uint64_t counter;

static inline void draw(void) {
    _Alignas(64) uint64_t bits[PATHS];
    EACH {
        bits[i] = a[i] + b[i] + counter;
        a[i] = b[i] ^ (b[i] >> 11);
        b[i] = c[i] + (c[i] << 3);
        c[i] = ((c[i] << 24) | (c[i] >> 40)) + bits[i];
    }
    counter++;
    EACH normals[0][i] = sqrtf(-2 * logf((float)(int32_t)(bits[i] >> 33) * 0x1p-31f + 0x1p-32f));
    /* A cosine would be fused with the sine into a scalar call, so it is a shifted sine. */
    EACH {
        float angle = (float)(int32_t)bits[i] * (float)(M_PI * 0x1p-31), radius = normals[0][i];
        normals[0][i] = radius * sinf(angle);
        normals[1][i] = radius * sinf(angle + (float)M_PI_2);
    }
}

static inline void step(const float *restrict z, double *restrict old, const double *restrict new) {
    const double decay = DT / S_COR, kick = sqrt(DT) / S_COR;
    EACH {
        double now = x[i], xi_guess = (1 - decay) * xi[i] + kick * z[i];
        double slope = DRIFT(now) + old[i] + SIGMA * COUPLING(now) * xi[i];
        double guess = now + DT * slope;
        slope += DRIFT(guess) + new[i] + SIGMA * COUPLING(guess) * xi_guess;
        old[i] = GAIN * (SHIFT - now);
        x[i] = now + DT / 2 * slope;
        xi[i] = decay / 2 * xi[i] + (1 - decay / 2) * xi_guess;
    }
}

static uint64_t split_mix(uint64_t *state) {
    uint64_t word = *state += 0x9E3779B97F4A7C15;
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9;
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB;
    return word ^ (word >> 31);
}

void run(int64_t paths, uint64_t seed, const double *starts, int64_t *counts) {
    EACH a[i] = split_mix(&seed), b[i] = split_mix(&seed), c[i] = split_mix(&seed);
    counter = 1;
    for (int64_t first = 0; first < paths; first += PATHS) {
        int slot = 0, spare = 0;
        draw();
        EACH x[i] = starts[i], xi[i] = normals[0][i] / sqrt(2 * S_COR);
        for (int row = 0; row < LAG; row++) EACH history[row][i] = GAIN * (SHIFT - x[i]);
        for (int sample = 0; sample < SAMPLES; sample++) {
            for (int left = sample ? STRIDE : BURN_IN; left; left--, spare ^= 1) {
                int next = slot + 1 == LAG ? 0 : slot + 1;
                if (!spare) draw();
                step(normals[spare], history[slot], history[next]);
                slot = next;
            }
            int32_t bin[PATHS];
            EACH bin[i] = fmin(fmax((x[i] - LOW) * (BINS / (HIGH - LOW)) + 1, 0), BINS + 1);
            EACH counts[bin[i]]++;
        }
    }
}
