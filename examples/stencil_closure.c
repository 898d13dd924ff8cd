/* A periodic 2D lattice Boltzmann solver around a closure that reads its neighbours' velocity.
 *
 * It runs a double shear layer, and prints the velocity of every cell as "x y ux uy".
 * A step is two passes: store every cell's velocity, then collide and stream.
 *
 *     lbmlearn export operator=stencil out=FOLDER
 *     cc -std=c99 -O2 -I FOLDER stencil_closure.c -lm -o stencil_closure
 */
#include <stdio.h>

#include "operator.h"

#if LBM_D != 2 || LBM_REACH != 1
#error "this example needs a two-dimensional operator that reads its neighbours"
#endif

enum { SIZE = 64, STEPS = 400 };

typedef lbm_real Field[SIZE][SIZE][LBM_Q];

static const int c[LBM_Q][LBM_D] = LBM_VELOCITIES, offsets[LBM_BLOCK][LBM_D] = LBM_OFFSETS;
static const double w[LBM_Q] = LBM_WEIGHTS;
static const double pi = 3.14159265358979323846, speed = 0.05, sharpness = 40, nudge = 0.05;
static lbm_real u[SIZE][SIZE][LBM_D];

static int wrap(int x) { return (x + SIZE) % SIZE; }

static void initialise(Field f)
{
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y) {
            double ux = speed * tanh(sharpness * (0.25 - fabs((double)y / SIZE - 0.5)));
            double uy = speed * nudge * sin(2 * pi * x / SIZE);
            for (int i = 0; i < LBM_Q; ++i) {
                double cu = c[i][0] * ux + c[i][1] * uy, uu = ux * ux + uy * uy;
                f[x][y][i] = w[i] * (1 - LBM_SHIFTED + 3 * cu + 4.5 * cu * cu - 1.5 * uu);
            }
        }
}

static void store_velocity(Field f)
{
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y) {
            lbm_real rho = LBM_SHIFTED, j[LBM_D] = {0};
            for (int i = 0; i < LBM_Q; ++i) {
                rho += f[x][y][i];
                for (int a = 0; a < LBM_D; ++a) j[a] += c[i][a] * f[x][y][i];
            }
            for (int a = 0; a < LBM_D; ++a) u[x][y][a] = j[a] / rho;
        }
}

static void step(Field from, Field to)
{
    store_velocity(from);
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y) {
            lbm_real around[LBM_BLOCK * LBM_D], post[LBM_Q];
            for (int n = 0; n < LBM_BLOCK; ++n)
                for (int a = 0; a < LBM_D; ++a)
                    around[LBM_D * n + a] = u[wrap(x + offsets[n][0])][wrap(y + offsets[n][1])][a];
            lbm_collide_block(from[x][y], around, post);
            for (int i = 0; i < LBM_Q; ++i) to[wrap(x + c[i][0])][wrap(y + c[i][1])][i] = post[i];
        }
}

int main(void)
{
    static Field f, other;
    initialise(f);
    for (int done = 0; done < STEPS; done += 2) {
        step(f, other);
        step(other, f);
    }
    store_velocity(f);
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y) printf("%d %d %.17g %.17g\n", x, y, u[x][y][0], u[x][y][1]);
    return 0;
}
