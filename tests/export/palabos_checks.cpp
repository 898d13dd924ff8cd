// Runs exported classes in Palabos, for test_palabos.py. Each line that it prints is a name and a
// finding, and each file that it writes is a field. Periodic runs start from the field in start.dat.
#include <iomanip>
#include <memory>
#include <string>

#include "palabos2D.h"
#include "palabos2D.hh"

#include "any/operator_palabos.h"
#include "eddy/operator_palabos.h"
#include "ghostly/operator_palabos.h"
#include "guarded/operator_palabos.h"
#include "stencil/operator_palabos.h"

#define D2Q9 descriptors::D2Q9Descriptor

using namespace plb;
using T = double;
using Lattice = MultiBlockLattice2D<T, D2Q9>;

const plint N = 16, STEPS = 50;

void save(Lattice &lattice, std::string name)
{
    plb_ofstream file((name + ".dat").c_str());
    file << std::setprecision(17) << *computeAllPopulations(lattice);
}

// In four blocks, which exchange their envelopes as the processes of a parallel run do.
std::unique_ptr<Lattice> quartered(Dynamics<T, D2Q9> *dynamics)
{
    auto &policy = defaultMultiBlockPolicy2D();
    const SparseBlockStructure2D blocks = createRegularDistribution2D(N, N, 2, 2);
    auto *owners = new ExplicitThreadAttribution;
    for (int block = 0; block < 4; ++block) owners->addBlock(block, block % global::mpi().getSize());
    return std::unique_ptr<Lattice>(new Lattice(
        MultiBlockManagement2D(blocks, owners, 1), policy.getBlockCommunicator(),
        policy.getCombinedStatistics(), policy.getMultiCellAccess<T, D2Q9>(), dynamics));
}

std::unique_ptr<Lattice> periodic(Dynamics<T, D2Q9> *dynamics)
{
    auto lattice = quartered(dynamics);
    lattice->periodicity().toggleAll(true);
    plb_ifstream file("start.dat");
    file >> *lattice;
    lattice->initialize();
    return lattice;
}

void cavity(Dynamics<T, D2Q9> *dynamics, std::string name)
{
    auto lattice = quartered(dynamics);
    const Box2D all = lattice->getBoundingBox(), lid(1, N - 2, N - 1, N - 1);
    std::unique_ptr<OnLatticeBoundaryCondition2D<T, D2Q9>> walls(
        createLocalBoundaryCondition2D<T, D2Q9>());
    walls->setVelocityConditionOnBlockBoundaries(*lattice);
    setBoundaryVelocity(*lattice, all, Array<T, 2>(0, 0));
    setBoundaryVelocity(*lattice, lid, Array<T, 2>(0.05, 0));
    initializeAtEquilibrium(*lattice, all, 1., Array<T, 2>(0, 0));
    lattice->initialize();
    util::ValueTracer<T> energy(0.05, N, 1e-4);
    int step = 0;
    for (; !energy.hasConverged(); ++step) {
        lattice->collideAndStream();
        energy.takeValue(getStoredAverageEnergy(*lattice));
    }
    pcout << name << "_steps " << step << "\n"
          << name << "_density " << getStoredAverageDensity(*lattice) << "\n";
    save(*lattice, name);
}

void with_external_moments()
{
    auto lattice = periodic(new EddyDynamics<T, D2Q9>(1 / EDDY_TAU));
    const Box2D all = lattice->getBoundingBox();
    MultiScalarField2D<T> rhoBar(*lattice);
    MultiTensorField2D<T, 2> j(*lattice);
    rhoBar.periodicity().toggleAll(true);
    j.periodicity().toggleAll(true);
    const std::vector<MultiBlock2D *> blocks = {lattice.get(), &rhoBar, &j};
    for (int step = 0; step < STEPS; ++step) {
        applyProcessingFunctional(new BoxRhoBarJfunctional2D<T, D2Q9>, all, blocks);
        applyProcessingFunctional(new ExternalRhoJcollideAndStream2D<T, D2Q9>, all, blocks);
    }
    save(*lattice, "external");
    saveBinaryBlock(*lattice, "external_base64.dat");
    parallelIO::saveFull(*lattice, "external_raw", IndexOrdering::forward);
}

void closure(std::string name, bool obstacle)
{
    auto lattice = periodic(new StencilDynamics<T, D2Q9>(1 / 0.505));
    if (obstacle) defineDynamics(*lattice, Box2D(6, 8, 0, 3), new BounceBack<T, D2Q9>(1));
    StencilClosure<T, D2Q9> closure(*lattice);
    for (int step = 0; step < STEPS; ++step) closure.collideAndStream();
    pcout << name << "_energy " << getStoredAverageEnergy(*lattice) << "\n";
    save(*lattice, name);
}

// One wall lies on the periodic edge, and a block on the seam between two of the quarters.
void with_ghosts()
{
    auto lattice = periodic(new GhostlyDynamics<T, D2Q9>(1 / 0.55));
    for (const Box2D wall : {Box2D(0, N - 1, 0, 1), Box2D(0, 1, 0, N - 1), Box2D(6, 8, 8, 10)})
        defineDynamics(*lattice, wall, new BounceBack<T, D2Q9>(1));
    GhostlyClosure<T, D2Q9> closure(*lattice);
    for (int step = 0; step < STEPS; ++step) closure.collideAndStream();
    save(*lattice, "ghosts");
}

void with_clearance()
{
    auto lattice = periodic(new GuardedDynamics<T, D2Q9>(1 / 0.52));
    defineDynamics(*lattice, Box2D(6, 8, 8, 10), new BounceBack<T, D2Q9>(1));
    defineDynamics(*lattice, Box2D(0, 0, 0, 0), new BGKdynamics<T, D2Q9>(1 / 0.8));
    GuardedClosure<T, D2Q9> closure(*lattice);
    for (int step = 0; step < STEPS; ++step) closure.collideAndStream();
    save(*lattice, "clearance");
}

void try_a_step(Dynamics<T, D2Q9> *dynamics, std::string name)
{
    try {
        periodic(dynamics)->collideAndStream();
        pcout << name << " it ran\n";
    } catch (std::exception const &error) {
        pcout << name << " " << error.what() << "\n";
    }
}

int main(int argc, char **argv)
{
    plbInit(&argc, &argv);
    pcout << std::setprecision(17);
    cavity(new BGKdynamics<T, D2Q9>(1 / 0.62), "bgk");
    cavity(new AnyDynamics<T, D2Q9>(1 / 0.62), "learned");
    with_external_moments();
    closure("closure", false);
    closure("obstacle", true);
    with_ghosts();
    with_clearance();
    try_a_step(new AnyDynamics<T, D2Q9>(1 / 50.), "outside_the_range");
    try_a_step(new EddyDynamics<T, D2Q9>(1 / 0.8), "another_tau");
    try_a_step(new StencilDynamics<T, D2Q9>(1 / 0.505), "without_the_closure");
}
