//! Every key of a calibration, with its range and default.

use crate::{MAX_MODULES, Real};

/// What a key holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// 0 or 1.
    Flag,
    /// A whole number.
    Integer,
    /// Any number within the range.
    Number,
    /// Up to this many numbers.
    List(usize),
}

struct Definition {
    name: &'static str,
    kind: Kind,
    min: Real,
    max: Real,
    default: Option<Real>,
}

macro_rules! keys {
    (@default) => { None };
    (@default $value:expr) => { Some($value) };
    ($($key:ident $name:literal $kind:expr, $min:expr, $max:expr $(, $default:expr)?;)*) => {
        /// A calibration parameter. docs/algorithms.md says what each one does.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Key {
            $(#[doc = concat!("`", $name, "`")] $key,)*
        }

        /// Every key.
        pub const KEYS: &[Key] = &[$(Key::$key,)*];

        const DEFINITIONS: &[Definition] = &[$(Definition {
            name: $name,
            kind: $kind,
            min: $min,
            max: $max,
            default: keys!(@default $($default)?),
        },)*];
    };
}

impl Key {
    /// The key that a calibration file spells so.
    pub fn named(name: &str) -> Option<Key> {
        KEYS.iter().copied().find(|key| key.name() == name)
    }

    /// The dotted name, as in a calibration file.
    pub const fn name(self) -> &'static str {
        DEFINITIONS[self as usize].name
    }

    /// What it holds.
    pub const fn kind(self) -> Kind {
        DEFINITIONS[self as usize].kind
    }

    /// The least and the greatest value, both allowed.
    pub const fn range(self) -> (Real, Real) {
        (DEFINITIONS[self as usize].min, DEFINITIONS[self as usize].max)
    }

    /// The value that holds when none is given.
    pub const fn default_value(self) -> Option<Real> {
        DEFINITIONS[self as usize].default
    }
}

use Kind::{Flag, Integer, List, Number};

const TERMS: Kind = List(16);
const SOC_AXIS: Kind = List(256);
const AXIS: Kind = List(16);
const TABLE: Kind = List(2048);

// Name, kind, least value, greatest value and, if there is one, default.
// Voltages outside `cell` are for one cell. `error` and `noise` are standard deviations.
keys! {
    Modules "modules" Integer, 1.0, MAX_MODULES as Real;
    Estimator "estimator" Integer, 0.0, 5.0, 1.0;
    InitialSoc "initial_soc" Number, 0.0, 1.0;

    CellCapacityAh "cell.capacity_ah" Number, 0.001, 2000.0;
    CellSeries "cell.series" Integer, 1.0, 100.0, 1.0;
    CellVoltageMinV "cell.voltage_min_v" Number, 0.0, 500.0;
    CellVoltageMaxV "cell.voltage_max_v" Number, 0.0, 500.0;
    CellRcPairs "cell.rc_pairs" Integer, 1.0, 2.0, 1.0;

    OcvPolynomial "cell.ocv_v.polynomial" TERMS, -1e9, 1e9;
    OcvSoc "cell.ocv_v.soc" SOC_AXIS, -1.0, 2.0;
    OcvTemperatureC "cell.ocv_v.temperature_c" AXIS, -100.0, 200.0;
    OcvCRate "cell.ocv_v.c_rate" AXIS, 0.0, 1000.0;
    OcvValues "cell.ocv_v.values" TABLE, 0.0, 500.0;
    OcvChargeValues "cell.ocv_v.charge_values" TABLE, 0.0, 500.0;

    R0Polynomial "cell.r0_ohm.polynomial" TERMS, -1e9, 1e9;
    R0Soc "cell.r0_ohm.soc" SOC_AXIS, -1.0, 2.0;
    R0TemperatureC "cell.r0_ohm.temperature_c" AXIS, -100.0, 200.0;
    R0CRate "cell.r0_ohm.c_rate" AXIS, 0.0, 1000.0;
    R0Values "cell.r0_ohm.values" TABLE, 0.0, 1000.0;
    R0ChargeValues "cell.r0_ohm.charge_values" TABLE, 0.0, 1000.0;

    R1Polynomial "cell.r1_ohm.polynomial" TERMS, -1e9, 1e9;
    R1Soc "cell.r1_ohm.soc" SOC_AXIS, -1.0, 2.0;
    R1TemperatureC "cell.r1_ohm.temperature_c" AXIS, -100.0, 200.0;
    R1CRate "cell.r1_ohm.c_rate" AXIS, 0.0, 1000.0;
    R1Values "cell.r1_ohm.values" TABLE, 0.0, 1000.0;
    R1ChargeValues "cell.r1_ohm.charge_values" TABLE, 0.0, 1000.0;

    Tau1Polynomial "cell.tau1_s.polynomial" TERMS, -1e9, 1e9;
    Tau1Soc "cell.tau1_s.soc" SOC_AXIS, -1.0, 2.0;
    Tau1TemperatureC "cell.tau1_s.temperature_c" AXIS, -100.0, 200.0;
    Tau1CRate "cell.tau1_s.c_rate" AXIS, 0.0, 1000.0;
    Tau1Values "cell.tau1_s.values" TABLE, 0.001, 1e7;
    Tau1ChargeValues "cell.tau1_s.charge_values" TABLE, 0.001, 1e7;

    R2Polynomial "cell.r2_ohm.polynomial" TERMS, -1e9, 1e9;
    R2Soc "cell.r2_ohm.soc" SOC_AXIS, -1.0, 2.0;
    R2TemperatureC "cell.r2_ohm.temperature_c" AXIS, -100.0, 200.0;
    R2CRate "cell.r2_ohm.c_rate" AXIS, 0.0, 1000.0;
    R2Values "cell.r2_ohm.values" TABLE, 0.0, 1000.0;
    R2ChargeValues "cell.r2_ohm.charge_values" TABLE, 0.0, 1000.0;

    Tau2Polynomial "cell.tau2_s.polynomial" TERMS, -1e9, 1e9;
    Tau2Soc "cell.tau2_s.soc" SOC_AXIS, -1.0, 2.0;
    Tau2TemperatureC "cell.tau2_s.temperature_c" AXIS, -100.0, 200.0;
    Tau2CRate "cell.tau2_s.c_rate" AXIS, 0.0, 1000.0;
    Tau2Values "cell.tau2_s.values" TABLE, 0.001, 1e7;
    Tau2ChargeValues "cell.tau2_s.charge_values" TABLE, 0.001, 1e7;

    EkfInitialSocError "ekf.initial_soc_error" Number, 1e-4, 1.0, 0.3;
    EkfInitialRcErrorV "ekf.initial_rc_error_v" Number, 1e-5, 0.5, 0.005;
    EkfSocNoise "ekf.soc_noise" Number, 1e-8, 0.01, 2e-5;
    EkfRcNoiseV "ekf.rc_noise_v" Number, 1e-8, 0.1, 1e-5;
    EkfVoltageNoiseV "ekf.voltage_noise_v" Number, 1e-5, 1.0, 0.001;
    EkfModelErrorV "ekf.model_error_v" Number, 0.0, 1.0, 0.005;
    EkfOverpotentialError "ekf.overpotential_error" Number, 0.0, 10.0, 0.1;
    EkfAdaptationS "ekf.adaptation_s" Number, 0.0, 1e5, 30.0;

    R0InitialError "r0.initial_error" Number, 1e-4, 10.0, 0.1;
    R0KeyOnError "r0.key_on_error" Number, 0.0, 10.0, 0.1;
    R0Noise "r0.noise" Number, 1e-8, 0.1, 3e-4;
    R0EndOfLife "r0.end_of_life" Number, 1.01, 100.0, 2.0;

    CapacityEnabled "capacity.enabled" Flag, 0.0, 1.0, 1.0;
    CapacityWindowSoc "capacity.window_soc" Number, 0.02, 1.0, 0.45;
    CapacityWindowMinSoc "capacity.window_min_soc" Number, 0.02, 1.0, 0.1;
    CapacityPeriodS "capacity.period_s" Number, 1.0, 3600.0, 60.0;
    CapacitySettleS "capacity.settle_s" Number, 0.0, 1e5, 300.0;
    CapacitySocErrorMax "capacity.soc_error_max" Number, 1e-4, 1.0, 0.01;
    CapacitySocMin "capacity.soc_min" Number, 0.0, 1.0, 0.1;
    CapacityTemperatureMinC "capacity.temperature_min_c" Number, -100.0, 200.0, 10.0;
    CapacityForgetting "capacity.forgetting" Number, 0.1, 1.0, 0.99;
    CapacityPriorWindows "capacity.prior_windows" Number, 0.01, 1000.0, 5.0;
    CapacityNoiseRatio "capacity.noise_ratio" Number, 0.01, 100.0, 5.0;
    CapacityFilterS "capacity.filter_s" Number, 0.0, 1e7, 500.0;
    CapacitySohMin "capacity.soh_min" Number, 0.05, 1.0, 0.5;
    CapacitySohMax "capacity.soh_max" Number, 1.0, 2.0, 1.1;
    CapacityCeilingMargin "capacity.ceiling_margin" Number, 0.0, 1.0, 0.03;

    BalancerEnabled "balancer.enabled" Flag, 0.0, 1.0, 1.0;
    BalancerMaxCRate "balancer.max_c_rate" Number, 1e-4, 10.0, 1.0;
    BalancerBandSoc "balancer.band_soc" Number, 0.0, 1.0, 0.02;
    BalancerHysteresisSoc "balancer.hysteresis_soc" Number, 0.0, 1.0, 0.005;
    BalancerSocErrorMax "balancer.soc_error_max" Number, 1e-4, 1.0, 0.01;
    BalancerPeriodS "balancer.period_s" Number, 0.1, 600.0, 5.0;
    BalancerPredictionSteps "balancer.prediction_steps" Integer, 1.0, 200.0, 30.0;
    BalancerControlSteps "balancer.control_steps" Integer, 1.0, 10.0, 10.0;
    BalancerSocWeight "balancer.soc_weight" Number, 1e-3, 1e6, 200.0;
    BalancerCurrentWeight "balancer.current_weight" Number, 1e-6, 1e3, 0.02;

    FfrlsPeriodS "ffrls.period_s" Number, 0.01, 100.0, 1.0;
    FfrlsForgetting "ffrls.forgetting" Number, 0.9, 1.0, 0.99;
    FfrlsOverpotentialError "ffrls.overpotential_error" Number, 0.0, 10.0, 0.5;
    FfrlsWindowSoc "ffrls.window_soc" Number, 0.02, 1.0, 0.1;
    FfrlsWindows "ffrls.windows" Integer, 1.0, 1000.0, 4.0;
    FfrlsSocMin "ffrls.soc_min" Number, 0.0, 1.0, 0.5;

    EnergyCutoffV "energy.cutoff_v" Number, 0.0, 10.0;
    EnergyLoadCRate "energy.load_c_rate" List(2048), -100.0, 100.0;
    EnergyLoadStepS "energy.load_step_s" Number, 0.1, 3600.0, 1.0;
    EnergyRecentS "energy.recent_s" Number, 1.0, 1e4, 1800.0;
    EnergyPeriodS "energy.period_s" Number, 0.0, 3600.0, 30.0;

    ProtectionOverVoltageV "protection.over_voltage_v" Number, 0.0, 10.0;
    ProtectionUnderVoltageV "protection.under_voltage_v" Number, 0.0, 10.0;
    ProtectionDischargeCRate "protection.discharge_c_rate" Number, 0.01, 1000.0, 10.0;
    ProtectionChargeCRate "protection.charge_c_rate" Number, 0.01, 1000.0, 5.0;
    ProtectionOverTemperatureC "protection.over_temperature_c" Number, -50.0, 150.0, 60.0;
    ProtectionUnderTemperatureC "protection.under_temperature_c" Number, -50.0, 150.0, -30.0;
    ProtectionDebounceS "protection.debounce_s" Number, 0.0, 600.0, 0.5;
    ProtectionTemperatureDebounceS "protection.temperature_debounce_s" Number, 0.0, 600.0, 0.2;
    ProtectionTimeoutS "protection.timeout_s" Number, 0.01, 600.0, 0.8;
    ProtectionSensorDebounceS "protection.sensor_debounce_s" Number, 0.0, 600.0, 1.5;
    ProtectionVoltageJumpV "protection.voltage_jump_v" Number, 0.001, 10.0, 0.3;
    ProtectionVoltageSumError "protection.voltage_sum_error" Number, 1e-4, 1.0, 0.005;
    ProtectionCurrentErrorCRate "protection.current_error_c_rate" Number, 0.001, 100.0, 0.05;
    ProtectionOpenOnSensorFault "protection.open_on_sensor_fault" Flag, 0.0, 1.0, 0.0;

    ChargeCurveVoltageV "charge_curve.voltage_v" List(32), 0.0, 100.0;
    ChargeCurveConstant "charge_curve.constant" List(32), -1e3, 1e3;
    ChargeCurveLinear "charge_curve.linear" List(32), -1e3, 1e3;
    ChargeCurveQuadratic "charge_curve.quadratic" List(32), -1e3, 1e3;
    ChargeCurveCRate "charge_curve.c_rate" Number, 0.025, 100.0;
    ChargeCurveCRateTolerance "charge_curve.c_rate_tolerance" Number, 0.001, 1.0, 0.05;
    ChargeCurveLeadIn "charge_curve.lead_in" Number, 0.0, 1.0, 0.0;
    ChargeCurveSohMin "charge_curve.soh_min" Number, 0.0, 2.0, 0.7;
    ChargeCurveSohMax "charge_curve.soh_max" Number, 0.0, 2.0, 1.0;
    ChargeCurveTemperatureMinC "charge_curve.temperature_min_c" Number, -200.0, 300.0, -200.0;
    ChargeCurveTemperatureMaxC "charge_curve.temperature_max_c" Number, -200.0, 300.0, 300.0;
    ChargeCurveForgetting "charge_curve.forgetting" Number, 0.1, 1.0, 0.7;

    LimitsEnabled "limits.enabled" Flag, 0.0, 1.0, 0.0;
    LimitsHorizonS "limits.horizon_s" Number, 0.1, 600.0, 10.0;
    LimitsDeratingK "limits.derating_k" Number, 0.1, 100.0, 5.0;

    LinkEnabled "link.enabled" Flag, 0.0, 1.0, 0.0;
    LinkPrechargeOhm "link.precharge_ohm" Number, 1e-3, 1e9, 50.0;
    LinkCapacitanceF "link.capacitance_f" Number, 1e-9, 1e4, 0.002;
    LinkOperatingS "link.operating_s" Number, 0.0, 600.0, 0.0;
    LinkPrechargeGap "link.precharge_gap" Number, 0.001, 0.5, 0.05;
    LinkInsulationOhmPerV "link.insulation_ohm_per_v" Number, 0.0, 1e6, 500.0;
}
