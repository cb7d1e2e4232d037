function mpc = village
% A made-up 11 kV village, with its impedances in ohms and its loads in kW.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	11	1	1.1	0.9;
	2	1	1250	400	0	0.3	1	1	0	11	1	1.1	0.9;
	3	2	800	250	0	0	1	1	0	11	1	1.1	0.9;
	4	1	450	150	0	0	1	1	0	0.4	1	1.1	0.9;
];
mpc.gen = [
	1	1.5	0	2	-2	1.02	3	1	2.5	0;
	3	0.9	0	1	-1	1.01	2	1	1.5	0;
];
mpc.branch = [
	1	2	0.605	1.21	0.002	0	0	0	0	0	1	-360	360;
	2	3	0.968	1.452	0	0	0	0	0	0	1	-360	360;
	1	3	1.21	2.42	0	0	0	0	0	0	0	-360	360;
	2	4	1.21	7.26	0	0	0	0	0.975	30	1	-360	360;
];
mpc.bus_name = {'Power house'; 'Café; 50% full'; 'Mill'; 'School'};
define_constants;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (mpc.bus(1, BASE_KV)^2 / mpc.baseMVA);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
