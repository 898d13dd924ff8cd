/* A 2D lattice Boltzmann solver around a closure that reads its neighbours' velocity.
 *
 * It runs a periodic double shear layer, and prints the velocity of every cell as "x y ux uy".
 * Given a file, it starts from that: each line is "x y" and the populations of a fluid cell. The
 * cells that the file leaves out are solid, with resting walls halfway to the fluid.
 *
 * A second argument drives the flow: the solid cells of the top row, y = SIZE - 1, then move along x
 * at that speed, as a lid.
 *
 * A step stores the fluid's velocity, gives the solid cells theirs, then collides and streams. It
 * takes operator=wall_closure too.
 *
 *     lbmlearn export operator=stencil out=FOLDER
 *     cc -std=c99 -O2 -I FOLDER stencil_closure.c -lm -o stencil_closure
 */
#include <stdio.h>
#include <stdlib.h>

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
static int fluid[SIZE][SIZE];
static double lid;

static int wrap(int x) { return (x + SIZE) % SIZE; }

/* The speed of the wall that a link from the fluid cell at x into the solid one at (X, Y) meets.
 * A link into a corner meets the resting wall. */
static double wall_speed(int x, int X, int Y)
{
    return Y == SIZE - 1 && fluid[X][Y - 1] && fluid[x][Y - 1] ? lid : 0;
}

/* Whether a solid cell lies within so many cells. */
static int near_solid(int x, int y, int cells)
{
    for (int dx = -cells; dx <= cells; ++dx)
        for (int dy = -cells; dy <= cells; ++dy)
            if (!fluid[wrap(x + dx)][wrap(y + dy)]) return 1;
    return 0;
}

static int opposite(int i)
{
    int k = 0;
    while (c[k][0] != -c[i][0] || c[k][1] != -c[i][1]) ++k;
    return k;
}

static void shear_layer(Field f)
{
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y) {
            double ux = speed * tanh(sharpness * (0.25 - fabs((double)y / SIZE - 0.5)));
            double uy = speed * nudge * sin(2 * pi * x / SIZE);
            for (int i = 0; i < LBM_Q; ++i) {
                double cu = c[i][0] * ux + c[i][1] * uy, uu = ux * ux + uy * uy;
                f[x][y][i] = w[i] * (1 - LBM_SHIFTED + 3 * cu + 4.5 * cu * cu - 1.5 * uu);
            }
            fluid[x][y] = 1;
        }
}

/* Whether the whole file could be read. */
static int read_fluid(const char *name, Field f)
{
    FILE *file = fopen(name, "r");
    if (!file) return 0;
    int x, y, found;
    while ((found = fscanf(file, "%d %d", &x, &y)) == 2) {
        if (x < 0 || x >= SIZE || y < 0 || y >= SIZE) break;
        int i = 0;
        for (double value; i < LBM_Q && fscanf(file, "%lf", &value) == 1; ++i) f[x][y][i] = value;
        if (i < LBM_Q) break;
        fluid[x][y] = 1;
    }
    fclose(file);
    return found == EOF;
}

/* The mean over the nearest fluid cells. Each mirror on the way changes the velocity's sign. */
static void store_ghost(int x, int y)
{
    lbm_real sum[LBM_D] = {0};
    int count = 0;
    for (int mirrors = 1; mirrors <= LBM_D && !count; ++mirrors)
        for (int n = 0; n < LBM_BLOCK; ++n) {
            int X = wrap(x + offsets[n][0]), Y = wrap(y + offsets[n][1]);
            if (abs(offsets[n][0]) + abs(offsets[n][1]) != mirrors || !fluid[X][Y]) continue;
            for (int a = 0; a < LBM_D; ++a) sum[a] += mirrors % 2 ? -u[X][Y][a] : u[X][Y][a];
            if (mirrors % 2) sum[0] += 2 * wall_speed(X, x, y);
            ++count;
        }
    for (int a = 0; count && a < LBM_D; ++a) u[x][y][a] = sum[a] / count;
}

/* An operator that takes no ghosts sees its own velocity all around beside a wall. */
static void gather(int x, int y, lbm_real *around)
{
    int reach = LBM_GHOSTS || !near_solid(x, y, 1);
    for (int n = 0; n < LBM_BLOCK; ++n) {
        int X = wrap(x + reach * offsets[n][0]), Y = wrap(y + reach * offsets[n][1]);
        for (int a = 0; a < LBM_D; ++a) around[LBM_D * n + a] = u[X][Y][a];
    }
}

static void collide(int x, int y, const lbm_real *pre, lbm_real *post)
{
    lbm_real around[LBM_BLOCK * LBM_D];
    gather(x, y, around);
#if LBM_WALL_TERM
    if (near_solid(x, y, 1)) {
        lbm_real distances[LBM_BLOCK];
        for (int n = 0; n < LBM_BLOCK; ++n)
            distances[n] = fluid[wrap(x + offsets[n][0])][wrap(y + offsets[n][1])] ? 0 : 0.5;
        lbm_collide_wall(pre, around, distances, lid != 0, post);
        return;
    }
#endif
    if (lid != 0 && near_solid(x, y, LBM_CLEARANCE)) around[LBM_D * (LBM_BLOCK / 2)] += LBM_PLAIN;
    lbm_collide_block(pre, around, post);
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
            for (int a = 0; a < LBM_D; ++a) u[x][y][a] = fluid[x][y] ? j[a] / rho : 0;
        }
}

static void step(Field from, Field to)
{
    store_velocity(from);
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y)
            if (LBM_GHOSTS && !fluid[x][y]) store_ghost(x, y);
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y) {
            if (!fluid[x][y]) continue;
            lbm_real post[LBM_Q];
            collide(x, y, from[x][y], post);
            for (int i = 0; i < LBM_Q; ++i) {
                int X = wrap(x + c[i][0]), Y = wrap(y + c[i][1]);
                if (fluid[X][Y]) to[X][Y][i] = post[i];
                else to[x][y][opposite(i)] = post[i] - 6 * w[i] * c[i][0] * wall_speed(x, X, Y);
            }
        }
}

int main(int argc, char **argv)
{
    static Field f, other;
    if (argc < 2) shear_layer(f);
    else if (!read_fluid(argv[1], f)) {
        fprintf(stderr, "%s: cannot read lines of x and y below %d, and %d populations\n", argv[1], SIZE, LBM_Q);
        return 1;
    }
    if (argc > 2) lid = atof(argv[2]);
    for (int done = 0; done < STEPS; done += 2) {
        step(f, other);
        step(other, f);
    }
    store_velocity(f);
    for (int x = 0; x < SIZE; ++x)
        for (int y = 0; y < SIZE; ++y) printf("%d %d %.17g %.17g\n", x, y, u[x][y][0], u[x][y][1]);
    return 0;
}
