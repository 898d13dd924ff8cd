// A lid-driven cavity in Palabos. It runs Palabos's regularized collision, and dumps three steps.
// With -DLEARNED it runs the exported operator instead. docs/palabos.md has the commands.
#include <iomanip>
#include <string>

#include "palabos2D.h"
#include "palabos2D.hh"

#ifdef LEARNED
#include "operator_palabos.h"
#define DYNAMICS LbmDynamics
#else
#define DYNAMICS RegularizedBGKdynamics
#endif
#define DESCRIPTOR descriptors::D2Q9Descriptor

using namespace plb;
using T = double;
using Lattice = MultiBlockLattice2D<T, DESCRIPTOR>;

void dump(Lattice &lattice, std::string name, int step)
{
    plb_ofstream file((name + "_" + std::to_string(step) + ".dat").c_str());
    file << std::setprecision(17) << *computeAllPopulations(lattice);
}

int main(int argc, char **argv)
{
    plbInit(&argc, &argv);
    const plint n = 24;
    const T tau = 0.7, speed = 0.05;

    Lattice lattice(n, n, new DYNAMICS<T, DESCRIPTOR>(1 / tau));
    const Box2D all = lattice.getBoundingBox();
    defineDynamics(lattice, Box2D(0, 0, 0, n - 1), new BounceBack<T, DESCRIPTOR>(1));
    defineDynamics(lattice, Box2D(n - 1, n - 1, 0, n - 1), new BounceBack<T, DESCRIPTOR>(1));
    defineDynamics(lattice, Box2D(0, n - 1, 0, 0), new BounceBack<T, DESCRIPTOR>(1));
    const Box2D lid(1, n - 2, n - 1, n - 1);
    createLocalBoundaryCondition2D<T, DESCRIPTOR>()->addVelocityBoundary1P(lid, lattice);
    setBoundaryVelocity(lattice, lid, Array<T, 2>(speed, 0));
    initializeAtEquilibrium(lattice, all, 1., Array<T, 2>(0, 0));
    lattice.initialize();

    util::ValueTracer<T> energy(speed, n, 1e-4);
    int step = 0;
    for (; !energy.hasConverged(); ++step) {
#ifndef LEARNED
        if (step == 10 || step == 40 || step == 1000) {
            Lattice copy(lattice);
            dump(copy, "pre", step);
            copy.collide();
            dump(copy, "post", step);
        }
#endif
        lattice.collideAndStream();
        energy.takeValue(getStoredAverageEnergy(lattice));
    }
    pcout << "converged at step " << step << ", with a mean energy of " << std::setprecision(9)
          << getStoredAverageEnergy(lattice) << std::endl;
}
