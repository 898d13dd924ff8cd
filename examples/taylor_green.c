/* A periodic 2D lattice Boltzmann solver around an exported operator.
 *
 * It runs the Taylor-Green vortex, and fails unless the viscosity is within 1% of that of LBM_TAU.
 *
 *     cc -std=c99 -O2 -I FOLDER_OF_THE_HEADER taylor_green.c -lm -o taylor_green
 */
#include <stdio.h>

#include "operator.h"

#if LBM_D != 2 || LBM_REACH != 0
#error "this example needs a two-dimensional operator that reads one cell"
#endif

enum { SIZE = 32, SETTLING_STEPS = 100, MEASURED_STEPS = 200 };

typedef lbm_real Field[SIZE][SIZE][LBM_Q];

static const int c[LBM_Q][LBM_D] = LBM_VELOCITIES;
static const double w[LBM_Q] = LBM_WEIGHTS;
static const double k = 2 * 3.14159265358979323846 / SIZE, speed = 0.01;

static void initialise(Field f)
{
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y) {
            double u = speed * cos(k * x) * sin(k * y), v = -speed * sin(k * x) * cos(k * y);
            double rho = 1 - 0.75 * speed * speed * (cos(2 * k * x) + cos(2 * k * y));
            for (int i = 0; i < LBM_Q; ++i) {
                double cu = c[i][0] * u + c[i][1] * v;
                double share = 1 + 3 * cu + 4.5 * cu * cu - 1.5 * (u * u + v * v);
                f[x][y][i] = w[i] * (rho * share - LBM_SHIFTED);
            }
        }
}

static void step(Field from, Field to)
{
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y) {
            lbm_real post[LBM_Q];
            lbm_collide(from[x][y], post);
            for (int i = 0; i < LBM_Q; ++i)
                to[(x + c[i][0] + SIZE) % SIZE][(y + c[i][1] + SIZE) % SIZE][i] = post[i];
        }
}

/* Take an even number of steps, and return the amplitude of the vortex. */
static double advance(Field f, int steps)
{
    static Field other;
    for (int done = 0; done < steps; done += 2) {
        step(f, other);
        step(other, f);
    }
    double amplitude = 0;
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y)
            for (int i = 0; i < LBM_Q; ++i)
                amplitude += f[x][y][i] * c[i][0] * cos(k * x) * sin(k * y);
    return amplitude;
}

int main(void)
{
    static Field f;
    initialise(f);
    double before = advance(f, SETTLING_STEPS), after = advance(f, MEASURED_STEPS);
    double measured = log(before / after) / (2 * k * k * MEASURED_STEPS);
    double expected = (LBM_TAU - 0.5) / 3;
    printf("viscosity %.6f, expected %.6f\n", measured, expected);
    return !(fabs(measured / expected - 1) < 0.01);
}
