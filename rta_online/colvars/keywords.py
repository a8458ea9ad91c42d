"""The words of a Colvars config whose effect is known. Any other withholds the run's numbers."""


def _words(*lines: str) -> frozenset[str]:
    return frozenset(" ".join(lines).lower().split())


LENGTHS = _words("distanceZ distance distanceXY distanceInv gyration rmsd")
NOT_LENGTHS = _words(
    "angle dipoleAngle dihedral dihedralPC polarTheta polarPhi alpha tilt spinAngle eulerPhi",
    "eulerPsi eulerTheta orientation orientationAngle orientationProj distanceDir coordNum",
    "selfCoordNum groupCoord hBond inertia inertiaZ dipoleMagnitude alchLambda alchFLambda",
    "aspath azpath gspath aspathCV azpathCV gspathCV gzpathCV mapTotal",
)
BIASES = _words(
    "abf abmd alb harmonic harmonicWalls histogram histogramRestraint linear metadynamics",
    "opes_metad reweightaMD",
)
_OF_ANY_BIAS = _words(
    "name colvars stepZeroData outputEnergy outputFreq timeStepFactor writeTISamples writeTIPMF",
    "scaledBiasingForce scaledBiasingForceFactorsGrid bypassExtendedLagrangian",
)

# Each is harmless, or validity.py has a rule for it.
KNOWN_KEYWORDS = {
    "globals": _words(
        "units indexFile smp analysis logLevel colvarsTrajFrequency colvarsTrajAppend",
        "colvarsRestartFrequency scriptedColvarForces scriptingAfterBiases sourceTclFile",
        "defaultInputStateFile debugGradientsStepSize monitorEigenvalueCrossing",
        "eigenvalueCrossingThreshold",
        # Old versions echo the state file as they load it.
        "step version dt name x v extended_x extended_v firstStep stage",
    ),
    "colvar": _words(
        "name width lowerBoundary upperBoundary hardLowerBoundary hardUpperBoundary",
        "expandBoundaries period wrapAround timeStepFactor subtractAppliedForce",
        "lowerWall upperWall lowerWallConstant upperWallConstant",
        "customFunction customFunctionType scriptedFunction scriptedFunctionType",
        "extendedLagrangian extendedTemp extendedFluctuation extendedTimeConstant",
        "extendedLangevinDamping reflectingLowerBoundary reflectingUpperBoundary",
        "outputValue outputVelocity outputEnergy outputSystemForce outputTotalForce",
        "outputAppliedForce runAve runAveLength runAveStride runAveOutputFile",
        "corrFunc corrFuncWithColvar corrFuncType corrFuncOffset corrFuncLength corrFuncStride",
        "corrFuncNormalize corrFuncOutputFile",
        # Of its components.
        "componentCoeff componentExp debugGradients forceNoPBC scalable oneSiteSystemForce",
        "oneSiteTotalForce main ref ref2 axis group1 group2 atoms exponent",
        # Of their atom groups.
        "atomNumbers atomNumbersRange indexGroup atomsOfGroup copyOfGroup psfSegID",
        "atomNameResidueRange atomsFile atomsCol atomsColValue dummyAtom printAtomIDs",
        "verboseOutput centerToOrigin centerReference centerToReference rotateReference",
        "rotateToReference fittingGroup refPositionsGroup refPositions refPositionsFile",
        "refPositionsCol refPositionsColValue enableFitGradients",
    ),
    "abf": _OF_ANY_BIAS
    | _words(
        "fullSamples minSamples historyFreq inputPrefix applyBias updateBias maxForce hideJacobian",
        "shared sharedFreq CZARestimator writeCZARwindowFile UIestimator integrate",
        "integrateMaxIterations integrateTol integrateInitMaxIterations integrateInitTol",
        # The echo gives the contents of a `grid` block without the block.
        "grid lowerBoundary upperBoundary width",
    ),
    "harmonicwalls": _OF_ANY_BIAS
    | _words(
        "lowerWalls upperWalls forceConstant lowerWallConstant upperWallConstant",
        "targetForceConstant targetForceExponent lambdaExponent targetNumSteps targetNumStages",
        "targetEquilSteps lambdaSchedule outputAccumulatedWork",
    ),
}
