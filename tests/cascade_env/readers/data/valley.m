function mpc = valley
% A made-up grid for the tests: unsorted bus numbers, parallel lines, a tap, idle equipment.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	kV	zone	Vmax	Vmin
mpc.bus = [
	30	1	90	20	0	0	1	1	0	220	1	1.1	0.9;	% Mühlbach
	10	3	0	0	0	0	1	1	0	220	1	1.1	0.9;
	205	2	20	5	0	0	1	1	0	220	1	1.1	0.9;
	7	1	58.5	10	1.5	0	1	1	0	110	1	1.1	0.9;
	41	1	30	8	0	0	1	1	0	110	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	100	0	90	-90	1	100	1	250	10;
	205	80	0	90	-90	1	100	1	150	20;
	41	25	0	10	-10	1	100	0	40	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	tap	shift	status	angmin	angmax
mpc.branch = [
	10	30	0.01	0.1	0	100	0	0	0	0	1	-360	360;
	30	10	0.01	0.2	0	60	0	0	0	0	1	-360	360;
	205	30	0.01	0.125	0	80	0	0	0	0	1	-360	360;
	7	41	0.02	0.25	0	0	0	0	0	0	1	-360	360;
	10	41	0.02	0.3	0	50	0	0	0	0	0	-360	360;
	30	7	0	0.08	0	120	0	0	1.05	0	1	-360	360;
	205	41	0	0.16	0	70	0	0	1	0	1	-360	360;
];

mpc.bus_name = {'Mühlbach'; 'Dam % 1'; 'St. John''s ]'; 'Works'; 'Town'};
