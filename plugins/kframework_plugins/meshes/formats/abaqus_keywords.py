"""Abaqus's keywords, and those that CalculiX adds, by what they do to nodes and elements."""

import re
from collections.abc import Iterable


def squeezed(name: str) -> str:
    """Blanks and case do not count in a name, and hyphens come and go between versions."""
    return re.sub(r"[\s-]", "", name).upper()


def _listed(names: str) -> dict[str, str]:
    return {squeezed(name): " ".join(name.split()).upper() for name in names.split(",")}


def spelt_out(name: str, known: Iterable[str]) -> list[str]:
    """What a squeezed name may be short for. ELEM is ELEMENT, although ELEMENT OUTPUT exists."""
    found = sorted(other for other in known if other.startswith(name))
    return found[:1] if all(other.startswith(found[0]) for other in found) else found


READ = _listed(
    "node, element, include, part, end part, instance, end instance, end assembly, step, end step"
)
# These make or move nodes or elements: the first by their data lines, and so not without any.
GENERATING = _listed("ngen, nfill, elgen, system")
CHANGING = _listed(
    """adjust, elcopy, imperfection, import, import elset, import nset, import surface, manifest,
    ncopy, nmap, parameter shape variation, substructure property, symmetric model generation"""
)
# With these, Abaqus analyses a slightly different mesh, or only a part of it.
ADJUSTING = _listed(
    "contact clearance, contact initialization data, contact pair, model change, tie"
)
HARMLESS = _listed(
    """acoustic contribution, acoustic flow velocity, acoustic medium, acoustic wave formulation,
    activate elements, adaptive mesh, adaptive mesh constraint, adaptive mesh controls,
    adaptive mesh refinement, allowable stress, amplitude, anisotropic hyperelastic, anneal,
    anneal temperature, aqua, assembly, asymmetric-axisymmetric, axial, base motion,
    baseline correction, beam added inertia, beam fluid inertia, beam general section, beam section,
    beam section generate, beam section offset, biaxial test data, blockage, bond, boundary,
    boundaryf, brittle cracking, brittle failure, brittle shear, buckle, buckling envelope,
    buckling length, buckling reduction factors, bulk viscosity, c added mass, cap creep,
    cap hardening, cap plasticity, capacity, cast iron compression hardening, cast iron plasticity,
    cast iron tension hardening, cavity definition, cecharge, cecurrent, centroid, cfd, cfilm,
    cflow, cflux, change contact type, change friction, change material, change plastic,
    change solid section, change surface behavior, characteristic length, clay hardening,
    clay plasticity, clearance, cload, cluster mass inertia table, co-simulation,
    co-simulation controls, co-simulation region, cohesive behavior, cohesive section,
    combinatorial rule, combined test data, complex frequency, composite modal damping,
    concentration tensor, concrete, concrete compression damage, concrete compression hardening,
    concrete damaged plasticity, concrete failure, concrete tension damage,
    concrete tension stiffening, conductivity, connector behavior, connector constitutive reference,
    connector damage evolution, connector damage initiation, connector damping,
    connector derived component, connector elasticity, connector failure, connector friction,
    connector hardening, connector load, connector lock, connector motion, connector plasticity,
    connector potential, connector section, connector stop, connector uniaxial behavior,
    constituent, constraint, constraint controls, contact, contact clearance assignment,
    contact controls, contact controls assignment, contact damping, contact exclusions,
    contact file, contact formulation, contact inclusions, contact initialization assignment,
    contact interference, contact mass scaling, contact node set, contact output,
    contact permeability, contact print, contact property assignment, contact response,
    contact stabilization, contour integral, controls, conwep charge property, correlation,
    correlation length, coupled constitutive response, coupled temperature-displacement,
    coupled thermal-electrical, coupled thermal-electrochemical, coupling, crack propagation,
    cradiate, creep, creep strain rate control, crush stress, crush stress velocity factor,
    crushable foam, crushable foam hardening, cure glass transition temperature,
    cure heat generation, cure kinetics, cure max conversion, cure shrinkage, cycled plastic,
    cyclic, cyclic hardening, cyclic symmetry model, d added mass, d em potential, damage evolution,
    damage initiation, damage stabilization, damping, damping controls, dashpot, debond, decharge,
    decurrent, deformation plasticity, density, depvar, design gradient, design parameter,
    design response, design variables, detonation point, dflow, dflux, diagnostics, dielectric,
    diffusivity, direct cyclic, discrete elasticity, discrete section, display body, distributing,
    distributing coupling, distribution, distribution table, dload, domain decomposition,
    drag chain, drucker prager, drucker prager creep, drucker prager hardening, dsa controls,
    dsecharge, dsecurrent, dsflow, dsflux, dsload, dynamic, dynamic temperature-displacement,
    eigenstrain, el file, el print, elastic, electric machine load, electric machine property,
    electrical conductivity, electrical resistivity, electromagnetic, electromagnetics,
    element matrix output, element operator output, element output, element progressive activation,
    element recovery matrix, element response, element solution-dependent variables,
    element user output variables, elset, embedded element, emissivity, end, end load case,
    energy equation solver, energy file, energy output, energy print, enrichment,
    enrichment activation, eos, eos compaction, eos shear, epjoint, equation, equationf,
    equivalent radiated surface properties, eulerian boundary, eulerian mesh motion,
    eulerian section, event series, event series type, expansion, external field,
    extreme element value, extreme node value, extreme value, fabric, face print, fail strain,
    fail stress, failure ratios, fastener, fastener property, fatigue, feasible direction,
    fiber dispersion, field, field import, field mapper controls, field operations, file format,
    file output, film, film property, filter, fixed mass scaling, flexible body, flow,
    fluid behavior, fluid boundary, fluid bulk modulus, fluid cavity, fluid constants,
    fluid density, fluid exchange, fluid exchange activation, fluid exchange property,
    fluid expansion, fluid flux, fluid id field, fluid inflator, fluid inflator activation,
    fluid inflator mixture, fluid inflator property, fluid leakoff, fluid link,
    fluid pipe connector loss, fluid pipe connector section, fluid pipe connector thermal loss,
    fluid pipe connector wall, fluid pipe flow loss, fluid pipe section, fluid pipe thermal,
    fluid pipe wall, fluid property, fluid section, foundation, fracture criterion, frame section,
    frequency, friction, gap, gap conductance, gap convection, gap diffusivity,
    gap electrical conductance, gap flow, gap heat generation, gap radiation, gas specific heat,
    gasket behavior, gasket contact area, gasket elasticity, gasket section,
    gasket thickness behavior, gel, geometric constraint, geometric tolerances, geostatic,
    global damping, global response, green, hcf, heading, heat generation, heat transfer, heatcap,
    hourglass stiffness, hyperelastic, hyperfoam, hypoelastic, hysteresis, impedance,
    impedance property, import controls, incident wave, incident wave fluid property,
    incident wave interaction, incident wave interaction property, incident wave property,
    incident wave reflection, incrementation output, inelastic heat fraction, inertia relief,
    initial conditions, initial strain increase, integrated output, integrated output section,
    interaction output, interaction print, interface, interface reaction, internal flux generation,
    isotropization parameters, its, joint, joint elasticity, joint plasticity, jointed material,
    joule heat fraction, kappa, kinematic, kinematic coupling, latent heat, load case, loading data,
    low density foam, m1, m2, magnetic permeability, magnetostatic, map solution, mass, mass adjust,
    mass diffusion, mass flow, mass flow rate, material, matrix, matrix assemble, matrix check,
    matrix export, matrix generate, matrix input, matrix output, mean field damage,
    mean field homogenization, media transport, membrane section, modal damping, modal dynamic,
    modal file, modal output, modal print, mohr coulomb, mohr coulomb hardening, moisture swelling,
    molecular weight, momentum equation solver, monitor, motion, mpc, mullins effect,
    multiphysics load, network mpc, network stiffness ratio, no analysis, no compression,
    no tension, nodal energy rate, nodal thickness, node file, node output, node print,
    node response, nonlinear bh, nonstructural mass, normal, nset, objective, one-step inverse,
    operator output, orientation, ornl, output, paperboard hardening, paperboard plasticity,
    paperboard thickness compression elastic, paperboard thickness compression plasticity,
    paperboard transverse shear plasticity, parameter, parameter dependence, parameter table,
    parameter table type, particle generator, particle generator flow, particle generator inlet,
    particle generator mixture, particle outlet, particle outlet flow, perfectly matched layer,
    periodic, periodic media, permanent magnetization, permeability, physical constants,
    piezoelectric, piezoelectric damping, piezoresistivity, pipe-soil interaction,
    pipe-soil stiffness, planar test data, plastic, plastic axial, plastic m1, plastic m2,
    plastic torque, plasticity correction, ply fabric failure, ply fabric hardening,
    pml coefficient, pore fluid pressure, porous bulk moduli, porous elastic,
    porous electrode theory, porous failure criteria, porous metal plasticity, post output,
    potential, pre-tension section, preprint, pressure equation solver, pressure penetration,
    pressure stress, prestress hold, print, probability density function, property table,
    property table type, psd-definition, radiate, radiation file, radiation output, radiation print,
    radiation symmetry, radiation view factor, random response, rate dependent, ratios,
    reaction rate, rebar, rebar layer, rebar line, reduced basis generate, refine mesh, reflection,
    release, response spectrum, restart, retained eigenmodes, retained nodal dofs, rigid body,
    rigid surface, robust design, rotary inertia, scale mass, scale stiffness, scale stress design,
    scale thermal conductivity, section controls, section curvature, section file, section inertia,
    section origin, section points, section print, section stiffness, section tangent,
    select cyclic symmetry modes, select eigenmodes, sensitivity, sfilm, sflow, shear center,
    shear failure, shear retention, shear test data, shell general section, shell section,
    shell to solid coupling, simpedance, simple shear test data, slide line, sload,
    soft rock hardening, soft rock plasticity, softening regularization, soils,
    solid electrolyte theory, solid section, solubility, solution technique, solver controls,
    sorption, specific gas constant, specific heat, spectrum, sph surface behavior, spring,
    sradiate, static, steady state criteria, steady state detection, steady state dynamics,
    steady state transport, step control, step cycling, step cycling control, subcycling, submodel,
    submodel conditions, submodel cut, substructure change, substructure copy, substructure damping,
    substructure damping controls, substructure delete, substructure directory,
    substructure generate, substructure load case, substructure matrix output,
    substructure modal damping, substructure output, substructure path, superelastic,
    superelastic hardening, superelastic hardening modifications, surface, surface behavior,
    surface definition, surface flaw, surface interaction, surface output, surface property,
    surface property assignment, surface section, surface smoothing, surface tension,
    surface tension contact angle, swelling, symmetric results transfer, table collection,
    temperature, tensile failure, tension cutoff, tension stiffening, thermal expansion,
    time points, torque, torque print, tracer particle, transform, transformf,
    transport equation solver, transport velocity, transverse shear, transverse shear stiffness,
    triaxial test data, trs, turbulence model, uel property, uncoupled temperature-displacement,
    undex charge property, uniaxial, uniaxial test data, uniform, unit system, unloading data,
    user defined field, user element, user material, user output variables, user section,
    values at infinity, variable mass scaling, view factor, view factor output, visco, viscoelastic,
    viscosity, viscous, void nucleation, volumetric test data, wave, wear surface properties,
    wind"""
)
KNOWN = READ | GENERATING | CHANGING | ADJUSTING | HARMLESS
