within;
model Island "Two generators with exciters, of OpenIPSL 3.1, whose turbines take Hertzguard's set-points"
  model Unit "A generator, its exciter, a turbine with droop, and the load at its bus"
    parameter Real H "Inertia constant, in s";
    parameter Real P_0 "Generation in the power flow, in W";
    parameter Real P_load "Load in the power flow, in W";
    parameter Real Q_0 "Reactive generation in the power flow, in var";
    parameter Real angle_0 "Bus angle in the power flow, in rad";
    parameter Real droop = 0.05;
    input Real P_set;
    input Real extra "Conductance, in p.u.";
    OpenIPSL.Interfaces.PwPin bus;
    OpenIPSL.Electrical.Machines.PSSE.GENROU machine(
      M_b = 1e6, H = H, D = 0, Tpd0 = 5, Tppd0 = 0.05, Tpq0 = 0.7, Tppq0 = 0.1,
      Xd = 1.6, Xq = 1.5, Xpd = 0.3, Xpq = 0.5, Xppd = 0.2, Xppq = 0.2, Xpp = 0.2, Xl = 0.12, S10 = 0.1, S12 = 0.4,
      P_0 = P_0, Q_0 = Q_0, v_0 = 1, angle_0 = angle_0);
    OpenIPSL.Electrical.Controls.PSSE.ES.SEXS exciter(K = 50, T_B = 5, E_MIN = 0, E_MAX = 5);
    OpenIPSL.Electrical.Loads.PSSE.Load_ExtInput demand(
      P_0 = P_load, Q_0 = 0, v_0 = 1, angle_0 = angle_0, a = Complex(0, 0), b = Complex(1, 1),
      d_P = 0, t1 = 1e9, d_t = 0);
  equation
    connect(machine.p, bus);
    connect(demand.p, bus);
    machine.PMECH = P_set - machine.SPEED / droop;
    machine.EFD = exciter.EFD;
    exciter.EFD0 = machine.EFD0;
    exciter.ECOMP = machine.ETERM;
    exciter.XADIFD = machine.XADIFD;
    exciter.VUEL = 0;
    exciter.VOEL = 0;
    exciter.VOTHSG = 0;
    demand.u = extra * demand.v ^ 2;
  end Unit;

  // 200 kW flows over 0.2 p.u. between two buses at 1 p.u.
  constant Real across = asin(0.2 * 0.2);
  constant Real reactive = 1e6 * (1 - cos(across)) / 0.2;

  input Real P_set[2](start = {0.5, 0.3}) "Set-point of each turbine, in p.u.";
  input Real extra[2](each start = 0) "Extra conductance at each bus, in p.u.";
  inner OpenIPSL.Electrical.SystemBase SysData(S_b = 1e6, fn = 50);
  Unit diesel(H = 2, P_0 = 500e3, P_load = 300e3, Q_0 = reactive, angle_0 = 0, P_set = P_set[1], extra = extra[1]);
  Unit gas(H = 3, P_0 = 300e3, P_load = 500e3, Q_0 = reactive, angle_0 = -across, P_set = P_set[2], extra = extra[2]);
  OpenIPSL.Electrical.Branches.PwLine line(R = 0, X = 0.2, G = 0, B = 0);
equation
  connect(diesel.bus, line.p);
  connect(line.n, gas.bus);
end Island;
